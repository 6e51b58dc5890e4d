"""The messages that the service publishes."""

from datetime import date
from functools import cache
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, TypeAdapter

from fpcb_stream.message_codes import AlertKind, UnscoredReason


class _Model(BaseModel):
    """The base of every message and of its parts."""

    # Unknown fields are ignored, so that a subscriber keeps working when a release adds one.
    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        serialize_by_alias=True,
        validate_by_name=True,
        json_schema_serialization_defaults_required=True,
    )


class _Message(_Model):
    """The fields that every message has."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    type: str
    id: str = Field(description="Stable, and unique within its stream")
    series: str
    issued_at: AwareDatetime


class LevelBand(_Model):
    """The lower and upper edge, in each slot, of the band at one level."""

    level: float = Field(description="How often this band should hold an entire day")
    lower: list[float]
    upper: list[float]
    calibrated: bool = Field(description="Whether this level has enough scored days behind it")


class QuantileCurve(_Model):
    """A pointwise quantile. It speaks of each slot alone, where a band speaks of the whole day."""

    quantile: float = Field(description="The share of slots whose value should lie below this curve")
    values: list[float]


class CovariateEffect(_Model):
    """How far a covariate moved each slot's forecast from what its recent usual values would have given."""

    covariate: str
    values: list[float] = Field(description="In the series' unit")


class LevelRange(_Model):
    """A range that should hold one number, such as a day's total, on this level's share of days."""

    level: float
    lower: float
    upper: float
    calibrated: bool


class TotalForecast(_Model):
    """A multiple of the sum of some slots: a total, a running total or a mean.

    A total is the sum itself for a `sum` or a counter, and otherwise the integral in value-hours.
    """

    forecast: float
    ranges: list[LevelRange]
    unit: str | None = Field(default="", description="Null where a total means nothing, as for °C or a price")
    slot_factor: float | None = Field(default=None, description="What the sum of the slots is multiplied by")


class PeakForecast(_Model):
    """The day's greatest slot."""

    forecast: float
    time: AwareDatetime = Field(description="The start of the slot in which it is likeliest")
    ranges: list[LevelRange]


class ThresholdRisk(_Model):
    """The chance that some slot of the day is above one of the series' `thresholds`."""

    name: str
    value: float
    probability: float


class _Forecast(_Message):
    """The fields that a band and an intraday update share."""

    day: date
    horizon: int
    revision: int = Field(default=1, description="2 or more if it takes the place of one that was out")
    timezone: str
    unit: str = ""
    data_through: date = Field(description="The last closed day")
    times: list[AwareDatetime] = Field(description="The start of each real slot")
    forecast: list[float]
    bands: list[LevelBand] = Field(description="Nested, by ascending level")
    method: str
    history_days: int = Field(description="Usable days in the window")
    warnings: list[str]
    quantiles: list[QuantileCurve] = Field(default=[], description="Ascending; they never cross")
    effects: list[CovariateEffect] = Field(default=[], description="Zeros for a covariate that was not used")
    total: TotalForecast | None = None
    mean: TotalForecast | None = None
    running_total: TotalForecast | None = Field(
        default=None, description="The total of the days from horizon 1 to this one"
    )
    peak: PeakForecast | None = None
    thresholds: list[ThresholdRisk] = []


class BandMessage(_Forecast):
    """A forecast and its bands for one whole day."""

    type: Literal["band"] = "band"


class UpdateMessage(_Forecast):
    """A forecast and its bands for the rest of a day, given the slots before `update_time`."""

    type: Literal["update"] = "update"
    update_time: str = Field(description="Local time, HH:MM")


class LevelCoverage(_Model):
    """How the band at one level fared."""

    level: float
    covered: bool = Field(description="Whether every observed slot was inside")
    pointwise: float = Field(description="The share of observed slots inside")
    width: float = Field(description="The band's mean width")
    max_excess: float = Field(description="The farthest that the curve strayed outside")


class QuantileCoverage(_Model):
    """How one pointwise quantile fared."""

    quantile: float
    below: float = Field(
        description="The share of observed slots below it. A slot that equals it counts for `quantile`"
    )


class RangeCoverage(_Model):
    """How the range of a total, or of a peak, fared at one level."""

    level: float
    covered: bool
    width: float


class TotalOutcome(_Model):
    """A total or a running total, against the ranges that were published for it."""

    observed: float
    ranges: list[RangeCoverage]


class PeakOutcome(_Model):
    """The day's greatest observed slot, against the ranges that were published for it."""

    observed: float
    time: AwareDatetime
    ranges: list[RangeCoverage]


class ThresholdOutcome(ThresholdRisk):
    """A threshold's published chance, and what happened."""

    exceeded: bool


class _Outcome(_Message):
    """The fields that their coverage messages share."""

    day: date
    horizon: int
    revision: int = Field(default=1, description="That of the band")
    status: Literal["scored", "unscored"]
    reason: UnscoredReason | None = None
    observed_slots: int
    expected_slots: int
    rmse: float | None = None
    levels: list[LevelCoverage] = []
    values: list[float | None] = Field(default=[], description="The slots as scored; null where unobserved")
    quantiles: list[QuantileCoverage] = []
    total: TotalOutcome | None = Field(default=None, description="Null unless every slot was observed")
    running_total: TotalOutcome | None = Field(default=None, description="The same, for all its days")
    peak: PeakOutcome | None = None
    thresholds: list[ThresholdOutcome] = []


class CoverageMessage(_Outcome):
    """How a day's published band fared."""

    type: Literal["coverage"] = "coverage"


class UpdateCoverageMessage(_Outcome):
    """How an intraday update fared over the slots that it covered."""

    type: Literal["update_coverage"] = "update_coverage"
    update_time: str


class AlertMessage(_Message):
    """The start or the end of an episode; both share a `key`."""

    type: Literal["alert"] = "alert"
    key: str
    kind: AlertKind
    state: Literal["firing", "resolved"]
    level: float | None = None
    summary: str
    details: dict[str, Any] = {}


Message: TypeAlias = BandMessage | CoverageMessage | UpdateMessage | UpdateCoverageMessage | AlertMessage

STREAM_OF_TYPE = {
    "band": "bands",
    "coverage": "coverage",
    "alert": "alerts",
    "update": "updates",
    "update_coverage": "updates",
}


@cache
def _any_message() -> TypeAdapter[Message]:
    return TypeAdapter(Annotated[Message, Field(discriminator="type")])


def parse_message(text: str | bytes) -> Message:
    """Read the `json` field of an entry from any output stream."""
    return _any_message().validate_json(text)
