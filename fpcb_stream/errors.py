"""Failures that are the user's to mend. Each is shown as one line, with no traceback."""


class FpcbError(Exception):
    """The base of every error that this package raises on purpose."""


class InputError(FpcbError, ValueError):
    """Bad usage, settings or input. Commands exit with 2."""


class ServiceError(FpcbError):
    """Something that the command needs is unreachable or broken. Commands exit with 1."""
