"""Finds a table's header and body, and reshapes tables that were laid out for reading by eye."""
