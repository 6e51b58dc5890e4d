"""Finds a table's time columns, and turns each row's time into an instant."""
