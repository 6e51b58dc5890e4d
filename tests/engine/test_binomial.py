import pytest
from scipy.stats import binom, binomtest

from fpcb_stream.engine.alerts.binomial import chance_of_misses, exact_interval


@pytest.mark.parametrize("days", [1, 2, 30, 365, 3_000_000])
def test_the_interval_and_the_test_are_scipys(days):
    for count in {0, 1, days // 20, days // 10, days // 2, days - 1, days}:
        assert exact_interval(count, days) == pytest.approx(binomtest(count, days).proportion_ci(), abs=1e-9)
        assert chance_of_misses(count, days, 0.9) == pytest.approx(binom.sf(count - 1, days, 0.1), rel=1e-7)
