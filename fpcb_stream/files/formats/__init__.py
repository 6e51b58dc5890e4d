"""File formats: each turns bytes into a `Table`, rows of text."""
