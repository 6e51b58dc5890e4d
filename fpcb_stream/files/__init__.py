"""Readings from the files that people export.

`reader.read_file` is the way in. A file passes through these parts in order:

- `formats` turn its bytes into a `Table` of text cells;
- `tables` find the header and the body;
- `times` and `layouts` find each row's time, series and value, with the parsers in `cells`;
- `spool` sorts the rows, and `checks` examine each series.

`account` then describes the result to the user, and `sending` turns it into stream entries.
"""
