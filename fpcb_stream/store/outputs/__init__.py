"""The streams of published messages, and their readers."""
