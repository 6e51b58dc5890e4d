"""Alembic runs this file, inside the transaction that `Database.migrate` holds."""

from alembic import context

if hasattr(context, "config"):  # only while Alembic runs it, so that a plain import does nothing
    context.configure(**context.config.attributes)
    context.run_migrations()
