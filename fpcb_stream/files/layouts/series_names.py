"""Finds the series that each row belongs to."""

from collections.abc import Callable, Collection, Iterable

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.numbers import is_number
from fpcb_stream.files.table import cell_at, listing, quote, strip
from fpcb_stream.files.tables.publishers import Publisher
from fpcb_stream.files.tables.sheet import Sheet

UNWANTED, UNNAMED = -1, -2
_MOST_LABELS = 10_000  # examined in search of one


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
        if label and len(seen) < _MOST_LABELS:
            seen[label] = None
    alike = [label for label in seen if label.casefold() == name.casefold()] or list(seen)
    if len(alike) > 1:
        raise InputError(f"holds several series ({listing(seen)}) and none is {quote(name)}; {hint}")
    return alike[0] if alike else ""


def label_reader(columns: tuple[int, ...]) -> Callable[[list[str]], str]:
    if len(columns) == 1:
        return lambda cells: cell_at(cells, columns[0])
    return lambda cells: "-".join(filter(None, (strip(cell_at(cells, column)) for column in columns)))


def naming_columns(sheet: Sheet, publisher: Publisher, taken: Collection[int]) -> list[int]:
    """Columns whose names say that they tell one series from another."""
    return [c for c in sheet.columns if c not in taken and _names_series(sheet, publisher, c)]


def _names_series(sheet: Sheet, publisher: Publisher, column: int) -> bool:
    name, cells = sheet.name(column), sheet.filled(column)
    if publisher.is_label(name) or vocabulary.words(name) == "series":
        return True
    if not sheet.mostly(column, is_number):
        return bool(cells) and (vocabulary.SERIES.match(name) or vocabulary.SOURCE.match(name))
    # A column called "meter" or "sensor" may just as well hold the readings.
    numbered = all(map(str.isdigit, cells))
    if vocabulary.IDENTIFIER.within(name):
        return numbered and (vocabulary.SERIES.match(name) or vocabulary.SOURCE.match(name))
    return numbered and vocabulary.SERIES.match(name) and 4 * len(set(cells)) <= len(cells)


def detect_series_columns(sheet: Sheet, named: list[int], name: str | None) -> tuple[int, ...]:
    """Of the `naming_columns`, the one that has `name` among other labels; else the fewest that vary."""
    if not named:
        return ()
    labels: dict[int, set[str]] = {column: set() for column in named}
    combinations: set[tuple[str, ...]] = set()
    for _, cells in sheet.body():
        texts = tuple([cell_at(cells, column) for column in named])
        if texts in combinations or not sheet.dated.is_data(cells):
            continue  # a footer or a repeated header has no date, and is no new series
        combinations.add(texts)
        for column, label in zip(named, map(strip, texts), strict=True):
            labels[column].update([label] if label else [])
            if name in labels[column] and len(labels[column]) > 1:
                return (column,)
        if len(combinations) >= _MOST_LABELS:
            break

    def told_apart(positions: list[int]) -> int:
        return len({tuple(strip(texts[n]) for n in positions) for texts in combinations})

    chosen: list[int] = []
    for position, column in enumerate(named):
        if len(labels[column]) > 1 and told_apart([*chosen, position]) > told_apart(chosen):
            chosen.append(position)
    return tuple(named[position] for position in chosen)
