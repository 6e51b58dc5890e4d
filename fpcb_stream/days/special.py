"""Public holidays."""

from collections.abc import Container
from datetime import date
from functools import cache


@cache
def public_holidays(region: str) -> Container[date]:
    """The holidays of a country such as `DE`, or of one of its parts, such as `AU-VIC`."""
    import holidays  # slow to import, and most series have no use for it

    country, _, subdivision = region.partition("-")
    try:
        return holidays.country_holidays(country.upper(), subdiv=subdivision.upper() or None)
    except NotImplementedError:
        raise ValueError(
            f"no holidays are known for {region!r}; use a code such as 'DE' or 'AU-VIC'"
        ) from None
