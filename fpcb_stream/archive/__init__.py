"""Every band beside what happened, kept in SQLite or PostgreSQL. `reader.Archive` is the way in."""
