"""Addresses in the dashboard."""

from urllib.parse import quote, urlencode


def dashboard_link(public_url: str | None, series: str | None = None, day: str | None = None) -> str | None:
    """The page of a series' day, of a series, or of the fleet; None if there is no `public_url`.

    >>> dashboard_link("https://example.org/fpcb", "hall 2&3", "2026-03-01")
    'https://example.org/fpcb/#series=hall%202%263&day=2026-03-01'
    """
    if public_url is None:
        return None
    place = {key: value for key, value in (("series", series), ("day", day)) if value}
    fragment = urlencode(place, quote_via=quote, errors="replace")
    return f"{public_url.rstrip('/')}/{'#' if fragment else ''}{fragment}"
