from datetime import date

import pytest

from fpcb_stream.days.special import public_holidays

EASTER_MONDAY = date(2026, 4, 6)


@pytest.mark.parametrize(
    ("region", "day"),
    [
        ("DE-Augsburg", date(2026, 8, 8)),
        ("de-augsburg", date(2026, 8, 8)),
        ("DE-Baden-Württemberg", date(2026, 1, 6)),
        ("NZ-South Canterbury", date(2026, 9, 28)),
        ("au-vic", date(2026, 11, 3)),
        ("MAR", date(2026, 7, 30)),
        ("United States", date(2026, 7, 4)),
        ("NYSE", date(2026, 4, 3)),
        ("GB-ENG", EASTER_MONDAY),
    ],
)
def test_any_name_that_the_package_knows_will_do(region, day):
    assert day in public_holidays(region)
    assert date(2026, 2, 10) not in public_holidays(region)


@pytest.mark.parametrize(
    ("region", "reason"),
    [
        ("MON", "use a code such as"),
        ("utils", "use a code such as"),
        ("-", "use a code such as"),
        ("DE-Paris", "the parts of 'DE' are BB, BE"),
        ("MA-X", "use 'MA' alone"),
    ],
)
def test_an_unknown_region_says_what_to_use(region, reason):
    with pytest.raises(ValueError, match=reason):
        public_holidays(region)


@pytest.mark.parametrize("region", ["GB", "uk"])
def test_the_whole_united_kingdom_points_to_its_parts(region, caplog):
    public_holidays.cache_clear()
    assert EASTER_MONDAY not in public_holidays(region)
    assert "GB-ENG" in caplog.text
