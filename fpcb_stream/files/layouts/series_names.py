"""Which series each row belongs to."""

from collections.abc import Callable, Iterable
from itertools import islice

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.numbers import is_number
from fpcb_stream.files.cells.timestamps import kind_of
from fpcb_stream.files.table import cell_at, listing, quote, strip
from fpcb_stream.files.tables.sheet import Sheet

UNWANTED, UNNAMED = -1, -2


class SeriesNumbers(dict[str, int]):
    """Maps the text that labels a row to a series' number, giving out numbers as new labels appear."""

    def __init__(self, name: str | None, label: str | None, most: int) -> None:
        """With a `name`, only the rows of `label` are wanted, and go under that name."""
        self.names = [] if name is None else [name]
        self._label, self._most = label, most

    def __missing__(self, text: str) -> int:
        label = strip(text)
        if label != text:
            number = self[label]
        elif self._label is not None:
            number = 0 if label == self._label else UNWANTED
        elif not label:
            number = UNNAMED
        elif len(self.names) >= self._most:
            raise InputError(f"has more than {self._most:,} series (limits.series); check --series-column")
        else:
            number = len(self.names)
            self.names.append(label)
        if len(self) < 3 * self._most:
            self[text] = number
        return number


def choose_label(labels: Iterable[str], name: str, hint: str) -> str:
    """The label that `--series` means: the one of that name, or the only one there is."""
    seen: dict[str, None] = {}
    for label in labels:
        if label == strip(name):
            return label
        if label and len(seen) < 10_000:
            seen[label] = None
    alike = [label for label in seen if label.casefold() == name.casefold()] or list(seen)
    if len(alike) > 1:
        raise InputError(f"holds several series ({listing(seen)}) and none is {quote(name)}; {hint}")
    return alike[0] if alike else ""


def label_reader(columns: tuple[int, ...]) -> Callable[[list[str]], str]:
    if len(columns) == 1:
        return lambda cells: cell_at(cells, columns[0])
    return lambda cells: "-".join(filter(None, (strip(cell_at(cells, column)) for column in columns)))


def detect_series_columns(sheet: Sheet, taken: set[int], name: str | None) -> tuple[int, ...]:
    """Columns whose names say that they label series, and which do hold more than one label."""
    named = [c for c in sheet.columns if c not in taken and vocabulary.SERIES.match(sheet.name(c))]
    own = [column for column in named if vocabulary.words(sheet.name(column)) == "series"]
    if own:
        return (own[0],)
    named = [column for column in named if _holds_labels(sheet, column)]
    if not named or name is None:
        return ()
    first: dict[int, str] = {}
    for _, cells in sheet.body():
        for column in named:
            label = cell_at(cells, column)
            if label == first.get(column) or not label.strip() or not any(map(kind_of, map(strip, cells))):
                continue  # a footer or a repeated header has no date, and is no new series
            if strip(first.setdefault(column, label)) != strip(label):
                return (column,)
    return ()


def _holds_labels(sheet: Sheet, column: int) -> bool:
    """A column called "meter" or "sensor" may just as well hold the readings."""
    cells = sheet.filled(column)
    if not sheet.mostly(column, is_number):
        return bool(cells)
    return all(map(str.isdigit, cells)) and (
        vocabulary.IDENTIFIER.within(sheet.name(column)) or 4 * len(set(cells)) <= len(cells)
    )


def refuse_mixed_series(
    sheet: Sheet, taken: set[int], labelled: tuple[int, ...], repeats: list[list[int]]
) -> None:
    """Rows that share a time are corrections, unless some column tells them apart every time."""
    wanted = {line for lines in repeats for line in lines}
    rows = dict(islice((row for row in sheet.body() if row[0] in wanted), len(wanted)))
    groups = [[rows[line] for line in lines] for lines in repeats]
    for column in sheet.columns:
        if column in taken or vocabulary.REMARK.within(sheet.name(column)):
            continue
        labels = [{strip(cell_at(cells, column)) for cells in group} for group in groups]
        distinct = sorted(set().union(*labels))
        if sum(len(group) > 1 for group in labels) < 0.5 * len(groups) or any(map(kind_of, distinct)):
            continue
        if len(distinct) <= 2 * max(map(len, labels)):
            flag = ",".join(sheet.name(c) or str(c + 1) for c in (*labelled, column))
            raise InputError(
                f"has several rows for each time, told apart by {sheet.describe(column)} "
                f"({listing(distinct, 6)}); give --series-column {quote(flag)}"
            )
