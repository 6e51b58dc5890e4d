"""Finds the columns that hold a table's values."""

from itertools import pairwise

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.numbers import is_number
from fpcb_stream.files.table import cell_at
from fpcb_stream.files.tables.sheet import Sheet


def value_column(sheet: Sheet, free: list[int], name: str | None) -> tuple[int, list[int]]:
    """The one among `free` that holds the series `name`, and rivals that are blank in the sample."""
    named = [column for column in sheet.matching(name or "") if column in free and name]
    named = named or [column for column in free if vocabulary.VALUE.match(sheet.name(column))]
    if len(named) == 1:
        return named[0], []
    numeric = [column for column in free if sheet.mostly(column, is_number)]
    numeric = [column for column in numeric if not _is_incidental(sheet, column)] or numeric
    blank = [column for column in free if not sheet.filled(column)]
    candidates = numeric or [column for column in blank if sheet.name(column)] or blank or free
    if len(candidates) > 1:
        raise InputError(
            f"the values may be in {sheet.describe(*candidates)}; choose with --column, or give --all-columns"
        )
    if not candidates:
        raise _no_values(sheet)
    return candidates[0], [column for column in blank if column != candidates[0] and sheet.name(column)]


def all_value_columns(sheet: Sheet, free: list[int]) -> dict[int, str]:
    """For `--all-columns`: the columns of measurements, each with a name that no other has.

    A named column that is blank in the sample is included, as its sensor may have started later.
    """
    columns = [
        column
        for column in free
        if (sheet.mostly(column, is_number) or (sheet.name(column) and not sheet.filled(column)))
        and not _is_incidental(sheet, column)
        and not _is_annotation(sheet.name(column))
    ]
    if not columns:
        raise _no_values(sheet)
    names = [sheet.name(column) for column in columns]
    return {
        column: name if name and names.count(name) == 1 else f"{name or 'column'}-{column + 1}"
        for column, name in zip(columns, names, strict=True)
    }


def _no_values(sheet: Sheet) -> InputError:
    return InputError(f"has no column of values, only {sheet.describe(*sheet.columns)}")


def _is_annotation(name: str) -> bool:
    """A flag's name ends in its kind, as "Temp Flag" and "QN_9" do and "Air quality index" does not."""
    last = [word for word in vocabulary.words(name).split() if not word.isdigit()][-1:]
    flag = any(map(vocabulary.REMARK.match, last)) and "air quality" not in vocabulary.words(name)
    return flag or any(
        words.match(name) for words in (vocabulary.POSITION, vocabulary.UNIT_NAME, vocabulary.PERIOD)
    )


def _is_incidental(sheet: Sheet, column: int) -> bool:
    """Whether a column of numbers counts rows or identifies something."""
    name, cells = sheet.name(column), [cell_at(cells, column) for cells in sheet.sample[:20]]
    if not all(map(str.isdecimal, cells)):
        return False
    counting = {int(later) - int(earlier) for earlier, later in pairwise(cells)} in ({0}, {1}, {-1})
    numbering = counting and bool(sheet.header) and vocabulary.ROW_NUMBER.match(name)
    serial = len(cells) > 2 and len(set(cells)) == 1 and len(cells[0]) >= 10
    return numbering or serial or vocabulary.IDENTIFIER.within(name)
