"""Public holidays."""

import logging
from collections.abc import Container
from datetime import date
from functools import cache
from importlib import import_module

log = logging.getLogger(__name__)


@cache
def public_holidays(region: str) -> Container[date]:
    """The holidays of a country (`DE`, `DEU`, `Germany`), a part of one (`AU-VIC`) or a market (`NYSE`).

    Any code or name that the `holidays` package knows will do, in any case.
    """
    country, _, part = region.partition("-")
    if _plain(country) not in _calendars():
        raise ValueError(f"no holidays are known for {region!r}; use a code such as 'DE' or 'AU-VIC'")
    module, class_name = _calendars()[_plain(country)]
    calendar = getattr(import_module(module), class_name)
    if not part and class_name == "UnitedKingdom":
        log.warning(
            "holidays = %r has only the days that the whole United Kingdom keeps, so no Easter Monday or "
            "summer bank holiday; use 'GB-ENG', 'GB-NIR', 'GB-SCT' or 'GB-WLS'",
            region,
        )
    parts = {_plain(name): name for name in (*calendar.subdivisions_aliases, *calendar.subdivisions)}
    try:
        # The package also takes some codes that it no longer lists.
        days: Container[date] = calendar(subdiv=parts.get(_plain(part), part.upper() or None))
    except NotImplementedError:
        known = ", ".join(calendar.subdivisions)
        choice = f"the parts of {country!r} are {known}" if known else f"use {country!r} alone"
        raise ValueError(f"no holidays are known for {region!r}; {choice}") from None
    return days


@cache
def _calendars() -> dict[str, tuple[str, str]]:
    """The module and class of each calendar, by each of its names."""
    from holidays.registry import COUNTRIES, FINANCIAL  # slow to import, and most series have no use for it

    # The package's own look-up goes by its attributes, which include months and weekdays.
    calendars = {
        _plain(name): (f"holidays.{kind}.{module}", names[0])
        for kind, registry in (("financial", FINANCIAL), ("countries", COUNTRIES))
        for module, names in registry.items()
        for name in names
    }
    return {"mar": calendars["ma"]} | calendars  # it lacks Morocco's ISO code, as its `MAR` is March


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
