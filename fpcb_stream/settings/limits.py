"""The limits on input, which the service and the offline functions share."""

from pydantic import Field

from fpcb_stream.settings.section import Section


class Limits(Section):
    """The `[limits]` table: past one of these, a reading is refused."""

    name_length: int = Field(default=200, ge=1)
    field_length: int = Field(default=1024, ge=64)
    value_magnitude: float = Field(default=1e18, gt=0, le=1e18)  # squares must fit single precision
    readings_per_day: int = Field(default=100_000, ge=1)
    series: int = Field(default=100_000, ge=1)
    age_days: int = Field(default=36_500, ge=1, le=100_000)
    backlog: int = Field(default=5_000_000, ge=1)
