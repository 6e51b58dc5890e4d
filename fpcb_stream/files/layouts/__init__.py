"""Layouts: each turns a table's rows into observations of series."""
