"""Parsers of single cells: numbers, dates, times of day, zones and column names."""
