"""Methods ranked by band score on the same days of one history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import DAY
from fpcb_stream.days.readings import Readings
from fpcb_stream.errors import InputError
from fpcb_stream.model.registry import BANDS, PREDICTORS
from fpcb_stream.offline.driver import Driver
from fpcb_stream.offline.inputs import SeriesInput
from fpcb_stream.offline.runs import in_stages, run_engine
from fpcb_stream.paper.study.tables import standard_error
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.resolved import ResolvedSettings

_BLOCK_DAYS = 7  # scores within a week move together, so weeks are the independent trials
_TIE_ERRORS = 2  # a method within this many standard errors of the best ties with it
_LEAST_LEAD_IN_DAYS = 120  # run before the scored days, to calibrate, however short the window is


class Candidate(NamedTuple):
    """A method to be ranked, given by the settings that a comparison varies."""

    predictor: str
    band: str
    preset: str

    @classmethod
    def of(cls, settings: SeriesSettings) -> "Candidate":
        return cls(settings.predictor, settings.band, settings.preset)


class DayScore(NamedTuple):
    """How one day's bands fared. Score and width are means over the levels."""

    calibrated: bool
    score: float
    width: float
    rmse: float
    covered: list[bool]  # by level


DayScores = dict[tuple[int, int], DayScore]  # by day and horizon


@dataclass(frozen=True, eq=False)
class Comparison:
    """One series' history, on which methods are backtested and ranked."""

    given: SeriesInput
    own: Candidate  # the method that the series' settings choose
    days: int  # the most that are scored

    @property
    def settings(self) -> SeriesSettings:
        return self.given.resolved.series

    def candidates(self, predictors: Sequence[str], bands: Sequence[str], paper: bool) -> list[Candidate]:
        """Return the series' own method, and every pair of the predictors and bands named, or of "all".

        With none named, each other predictor and band is tried in turn. The user's own forecast is added if
        there is one, and `paper` adds the paper's preset.
        """
        own = self.own
        if "external" in predictors and self.settings.forecast_from is None:
            raise InputError("--predictor external needs your forecast: give --against FILE")
        if predictors or bands:
            predictors = list(PREDICTORS) if "all" in predictors else predictors or [own.predictor]
            pairs = list(product(predictors, list(BANDS) if "all" in bands else bands or [own.band]))
        else:
            pairs = [*product(PREDICTORS, [own.band]), *product([own.predictor], BANDS)]
        methods = [own, *(Candidate(*pair, own.preset) for pair in pairs)]
        if paper:
            methods.append(Candidate("arh-rkhs", "mes", "paper"))
        if self.settings.predictor == "external":
            methods.append(Candidate("external", own.band, "default"))
        return list(dict.fromkeys(methods))

    def rank(self, methods: Sequence[Candidate], driver: Driver) -> tuple[list[dict[str, Any]], str]:
        """Return a row for each method, best first, and a sentence that says which to use."""
        name, settings = self.given.name, self.settings
        outcomes = dict(zip(methods, driver.map(self._backtest, methods, "Methods"), strict=True))
        shared = sorted(set.intersection(*map(set, outcomes.values())))
        if not shared and any(method.predictor == "external" and not outcomes[method] for method in methods):
            raise InputError(
                f"{name}: your forecast has every slot of no day after the first "
                f"{settings.warmup_days} (warmup_days) that could be scored; check its times"
            )
        if not shared:
            raise InputError(
                f"{name}: no day could be scored; the first band needs {settings.warmup_days} usable days of "
                f"{settings.slot_minutes}-minute slots (see warmup_days and slot_minutes)"
            )
        calibrated = [key for key in shared if all(each[key].calibrated for each in outcomes.values())]
        first_day = sorted({day for day, _ in calibrated or shared})[-self.days :][0]
        keys = [key for key in calibrated or shared if key[0] >= first_day]
        scored = {method: [outcomes[method][key] for key in keys] for method in methods}
        rows = self._rows(scored, len({day for day, _ in keys}))
        if not calibrated:
            return rows, "The history is too short to calibrate on, so this ranking is rough."
        return rows, _advice(rows, self.own)

    def _backtest(self, method: Candidate) -> DayScores:
        """Return how each scored day fared under this method."""
        settings = SeriesSettings.model_validate(
            self.settings.model_dump(exclude_unset=True) | method._asdict() | {"update_times": ()}
        )
        calibrates = settings.calibrate and settings.preset != "paper"
        outcomes: DayScores = {}
        resolved = ResolvedSettings(series=settings, sources=self.given.resolved.sources)
        run = in_stages(self.given._replace(resolved=resolved, readings=self._recent_readings()), run_engine)
        bands = {(band.day.toordinal(), band.horizon): band.fields for band in run.bands}
        for record in (record for record in run.records if record.reason is None):
            fields, levels = bands[record.day, record.horizon], record.levels
            if "forecast_missing" not in fields["warnings"]:  # that band is not around the user's forecast
                outcomes[record.day, record.horizon] = DayScore(
                    not calibrates or all(level["calibrated"] for level in fields["bands"]),
                    float(np.mean([level.score for level in levels])),
                    float(np.mean([level.width for level in levels])),
                    record.rmse or 0.0,
                    [level.covered for level in levels],
                )
        return outcomes

    def _recent_readings(self) -> Readings:
        """Return the scored days and one window before them. Older days cost time and change little."""
        readings = self.given.readings
        days = np.unique(readings.instants[np.isfinite(readings.values)] // DAY)
        kept = days[-(self.days + max(self.settings.window_days, _LEAST_LEAD_IN_DAYS)) :]
        return readings.between(int(kept[0]) * DAY, int(readings.instants[-1]) + 1) if len(kept) else readings

    def _rows(self, scored: Mapping[Candidate, Sequence[DayScore]], days: int) -> list[dict[str, Any]]:
        scores: dict[Candidate, FloatArray] = {
            method: np.array([outcome.score for outcome in outcomes]) for method, outcomes in scored.items()
        }
        ranked = sorted(scores, key=lambda method: scores[method].mean())
        rows = []
        for rank, method in enumerate(ranked, 1):
            behind, outcomes = scores[method] - scores[ranked[0]], scored[method]
            error = standard_error(behind, _BLOCK_DAYS * self.settings.horizon_days)
            coverage = np.mean([outcome.covered for outcome in outcomes], axis=0)
            rows.append(
                {"rank": rank}
                | method._asdict()
                | {
                    "score": float(scores[method].mean()),
                    "behind": float(behind.mean()),
                    "behind_se": error,
                    "tied": error is None or bool(behind.mean() <= _TIE_ERRORS * error),
                }
                | {
                    f"coverage_{level}": float(share)
                    for level, share in zip(self.settings.levels, coverage, strict=True)
                }
                | {
                    "width": float(np.mean([outcome.width for outcome in outcomes])),
                    "rmse": float(np.sqrt(np.mean([outcome.rmse**2 for outcome in outcomes]))),
                    "days": days,
                }
            )
        return rows


def _advice(rows: Sequence[Mapping[str, Any]], own: Candidate) -> str:
    by_method = {Candidate(*(row[key] for key in Candidate._fields)): row for row in rows}
    best = next(iter(by_method))
    if by_method[own]["tied"]:
        return f"Keep {own.predictor}+{own.band}: no method beats it by more than two standard errors."
    changes = [
        f'{key} = "{new}"' for key, new, old in zip(Candidate._fields, best, own, strict=True) if new != old
    ]
    advice = f"To use the best, set {' and '.join(changes)} for this series"
    if best.predictor == "external":
        advice += ", and send your forecast as the series that forecast_from names"
    return f"{advice}."
