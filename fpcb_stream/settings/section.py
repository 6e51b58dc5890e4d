"""The base of every table of settings."""

from pydantic import BaseModel, ConfigDict, ValidationError


class Section(BaseModel):
    """A table of settings: frozen, with no unknown key, and no value quoted in an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


def describe(error: ValidationError, table: str = "") -> str:
    """The first fault, as one line that names its key."""
    fault = error.errors()[0]
    key = ".".join(part for part in (table, *fault["loc"]) if part and isinstance(part, str))
    reason = (
        "unknown key" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, ")
    )
    return f"{key}: {reason}" if key else reason
