import pytest

from tests.faults import harness


@pytest.mark.parametrize("setup", ["cluster", "sentinel"])
def test_a_lost_primary_changes_no_message(tmp_path, setup):
    run, messages = harness.withstand(setup, [harness.lose_primary], tmp_path)
    assert run.struck == {"primary lost": 1}
    assert messages > 100
