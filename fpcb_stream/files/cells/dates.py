"""Parses dates, and detects the order of their day, month and year."""

import re
from collections.abc import Iterable
from datetime import date
from itertools import pairwise

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells.vocabulary import month_number
from fpcb_stream.files.table import quote

EPOCH_DAY = date(1970, 1, 1).toordinal()
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_WORD = r"[^\W\d_]{3,10}\.?"
_YEAR = r"(?:\d{4}|\d\d)(?!\d)"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
DATE = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? +)??("  # a weekday
    r"\d{4}[-/.] ?\d\d?[-/.] ?\d\d?(?!\d)"
    rf"|\d\d?(?:[-/]\d\d?[-/]|\. ?\d\d?\. ?){_YEAR}"
    r"|(?:19|20)\d{6}"
    rf"|{_DAY}[-/. ]*{_WORD}[-/, ]*{_YEAR}"
    rf"|{_WORD}[-/ ]+{_DAY}[-/, ]+{_YEAR}"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?(?!\d)"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    r")",
    re.IGNORECASE,
)
_ENOUGH_DATES = 5


def parse_date(text: str, order: str) -> int | None:
    """Days since 1970 of what `DATE` captured. `order` counts only where the text leaves it open."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers) == 2:
        name = re.findall(r"[^\W\d_]{3,}", text)[-1]
        year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4 and text[0].isdigit())
        year, day = numbers if year_first else numbers[::-1]
        month = str(month_number(name))
    else:
        fields = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        year, month, day = fields["y"], fields["m"], fields["d"]
    full_year = int(year) if len(year) != 2 else int(year) + (2000 if int(year) < 69 else 1900)
    try:
        return (
            date(full_year, int(month), int(day)).toordinal() - EPOCH_DAY if 1000 < full_year < 9000 else None
        )
    except ValueError:
        return None


def stated_order(text: str) -> str | None:
    """The order in a pattern such as DD/MM/YYYY or %m-%d-%y, wherever it stands in `text`."""
    if "%" in text:
        letters = "".join(re.findall(r"%-?([dembBYy])", text)).lower().translate(str.maketrans("eb", "dm"))
        return letters if letters in ORDERS else None
    field = r"(dd?|mm?m?|yy(?:yy)?)"
    match = re.search(rf"(?<![a-z]){field}[-/. ]?{field}[-/. ]?{field}(?![a-z])", text.lower())
    letters = "".join(part[0] for part in match.groups()) if match else ""
    return letters if letters in ORDERS else None


def detect_order(cells: Iterable[tuple[int, str]], hint: str | None) -> str | None:
    """The order of a column's dates, or None if it makes no difference. Raises if it stays ambiguous.

    `cells` are line numbers and texts, which are read until one order is left. `hint` breaks a tie.
    """
    days: dict[str, dict[str, int]] = {order: {} for order in ORDERS}
    first_lines: dict[str, int] = {}
    for line, cell in cells:
        match = DATE.match(cell)
        if not match or match[1] in first_lines:
            continue
        text = match[1]
        if not re.fullmatch(r"\d\d?[-/. ]+\d+[-/. ]+\d+", text):
            if not first_lines and parse_date(text, "dmy") is not None:
                return None
            continue
        first_lines[text] = line
        for order in ORDERS:
            if (day := parse_date(text, order)) is not None:
                days[order][text] = day
        if len(first_lines) % 40 == 0 and len(_plausible(days, _ENOUGH_DATES)) == 1:
            break
    orders = _plausible(days, 1)
    doubtful = [text for text in first_lines if len({days[order].get(text) for order in orders}) > 1]
    if not doubtful:
        return orders[0] if first_lines else None
    if hint in orders:
        return hint
    # No country writes the month first with dots, though a program may.
    if (
        "dmy" in orders
        and "." in doubtful[0]
        and not _span(days["mdy"]) < len(days["mdy"]) < _span(days["dmy"])
    ):
        return "dmy"
    choices = " or ".join(f"--date-format {order} ({ORDERS[order]})" for order in orders)
    raise InputError(
        f"line {first_lines[doubtful[0]]}: the date {quote(doubtful[0])} is ambiguous, and no other date "
        f"settles the order of day and month; give {choices}"
    )


def swapped_dates(days: list[int]) -> list[date]:
    """The dates that do not follow the one before, but would with day and month exchanged."""

    def swap(day: date) -> date:
        return day.replace(month=day.day, day=day.month) if day.day <= 12 else day

    dates = [date.fromordinal(day + EPOCH_DAY) for day in days]
    return [b for a, b in pairwise(dates) if abs((b - a).days) > 1 == abs((swap(b) - swap(a)).days)]


def _plausible(days: dict[str, dict[str, int]], margin: int) -> list[str]:
    """The orders that read within `margin` of the most dates, less those with more years than days."""
    most = max(map(len, days.values()))
    orders = [order for order in ORDERS if len(days[order]) > most - margin]
    return [order for order in orders if not _more_years_than_days(days[order].values())] or orders


def _span(days: dict[str, int]) -> int:
    return max(days.values(), default=0) - min(days.values(), default=0)


def _more_years_than_days(days: Iterable[int]) -> bool:
    dates = [date.fromordinal(day + EPOCH_DAY) for day in days]
    return len({day.year for day in dates}) > len({day.day for day in dates})
