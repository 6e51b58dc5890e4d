import csv
import io
from contextlib import redirect_stdout

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpcb_stream.cli.output import print_rows

NAMES = st.text("=+-@\t\r\n ,;\"'a厨", min_size=1, max_size=6)


def printed(name, output_format):
    with redirect_stdout(io.StringIO()) as out:
        print_rows([{"series": name, "value": -1.5, "note": None}], output_format)
    return out.getvalue()


@pytest.mark.parametrize("delimiter", ",;\t")
@given(NAMES)
def test_no_name_starts_a_formula_whatever_a_spreadsheet_splits_on(delimiter, name):
    _, row = csv.reader(io.StringIO(printed(name, "csv"), newline=""), delimiter=delimiter)
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row if cell != "-1.5")


@given(NAMES)
def test_csv_keeps_names_and_numbers(name):
    (row,) = csv.DictReader(io.StringIO(printed(name, "csv"), newline=""))
    assert row.pop("series") in (name, f"'{name}")
    assert row == {"value": "-1.5", "note": ""}


def test_a_name_does_not_drive_the_terminal():
    assert r"\x1b[2J[bold]a" in printed("\x1b[2J[bold]a", "table")
