"""From a point forecast to its calibrated band: the network's scale, the bootstrap, MES and calibration."""

from typing import Any, NamedTuple

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray
from fpcb_stream.model import registry
from fpcb_stream.model.band import Ranges
from fpcb_stream.model.basis import smoother
from fpcb_stream.model.bootstrap import draw_errors, standardise, with_proxy_errors
from fpcb_stream.model.calibration import (
    is_calibrated,
    missed,
    needed_stretch,
    nest,
    past_scores,
    stretch,
    tracked,
)
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.head import Head, IssuedBand, PendingBand, Track
from fpcb_stream.model.history import History
from fpcb_stream.model.network.features import Features, describe
from fpcb_stream.model.network.inference import MEDIAN_LEVEL, SCALE_LEVEL, NetworkOutput, at_levels
from fpcb_stream.model.network.layers import past_soft_bounds
from fpcb_stream.model.recent import is_stuck, without_stuck_days
from fpcb_stream.model.repairs import Repairs
from fpcb_stream.model.residuals import keep_error, past_errors, resolution
from fpcb_stream.model.shapes.base import Replicates, Shape
from fpcb_stream.model.summary import outcomes, summarise
from fpcb_stream.model.task import Task
from fpcb_stream.model.transforms import TRANSFORMS

# The power to which MES's outline bends the network's shape, and the days of errors at which it is half that.
# Both were chosen by band score on the validation series.
BEND_POWER, BEND_DAYS = 0.45, 100
_BEND_HOURS = 1.2  # over which the bend is smoothed
_BEND_RANGE = (0.3, 3.0)
_WIDTH_FLOOR = 0.05  # of the mean half-width, for a band method that has no outline
_SUMMARIES = ("total", "peak")
_REACH = 1.5  # how far past the values seen a transformed band may go, in their ranges


class Prepared(NamedTuple):
    """A task that is ready for the network."""

    task: Task
    features: Features
    repairs: Repairs
    rng: np.random.Generator
    replicates: FloatArray | None = None  # the predictor's own, which are used in place of the bootstrap's


class _Draw(NamedTuple):
    """Replicates on the model's scale: `centre + unit * errors`."""

    centre: FloatArray
    unit: float
    errors: FloatArray
    days: int  # how many of the series' own errors they rest on


class BandBuilder:
    """Builds and calibrates the bands of one track, whose state is in the head and the table.

    Tasks and histories are on the transformed scale. Bands are in the series' units, from `first_slot` on.
    """

    def __init__(
        self, config: ModelConfig, head: Head, name: str, transform: str = "none", first_slot: int = 0
    ) -> None:
        self._config, self._transform, self._first_slot = config, transform, first_slot
        self._calibrates = config.calibrate and config.preset != "paper"
        self._head, self._name, self._levels = head, name, np.array(config.levels)
        self._track = head.tracks.get(name) or Track.new(len(config.levels))

    def calibrated(self, history: History) -> tuple[bool, ...]:
        """Whether each level has had days enough to be calibrated on."""
        return is_calibrated(self._levels, len(self._scores(history, "scores")))

    def prepare(
        self, task: Task, repairs: Repairs, rng: np.random.Generator, replicates: FloatArray | None = None
    ) -> Prepared:
        """Gather the network's input. Changes nothing."""
        # Training leaves stuck days in view. Here they would widen the band for a month after the fault.
        task = task._replace(history=without_stuck_days(task.history))
        errors = past_errors(task.history, f"{self._name}/error", repairs, self._first_slot)
        features = describe(self._config, task, errors)
        return Prepared(task, features, repairs, rng, replicates)

    def samples(self, prepared: Prepared, output: NetworkOutput) -> FloatArray:
        """The replicates in the series' units: (replicates, slots). Changes nothing."""
        return self._samples(prepared.task, self._draw(prepared, output))

    def issue(self, prepared: Prepared, output: NetworkOutput) -> PendingBand:
        """The task's band, given the network's output for it."""
        config, task, draw = self._config, prepared.task, self._draw(prepared, output)
        predicted = task.forecast[self._first_slot :]
        corrects = task.is_default or task.morning is not None
        forecast = self._in_units(task, draw.centre if corrects else predicted).clip(*config.limits)
        sides = draw.unit * self._half_widths(prepared, output, draw)
        soft_bounds = np.array([draw.unit * output.soft_bounds[0], output.soft_bounds[1]])
        below, above = sides
        if self._calibrates:
            factors = stretch(self._levels, self._scores(task.history, "scores"), self._track.corrections[0])
            below, above = past_soft_bounds(sides * factors[:, None], *soft_bounds)
        edges = Shape(*self._in_units(task, np.array([draw.centre - below, draw.centre + above])))
        band = IssuedBand(draw.centre, sides, soft_bounds, *nest(forecast, edges, config.limits))
        summary = None
        if task.morning is None:
            centre, unit, errors = draw.centre, draw.unit, draw.errors
            if self._transform != "none":
                errors = self._samples(task, draw) - forecast
                centre, unit = forecast, float(np.abs(errors).mean()) or 1
                errors /= unit
            scores = [self._scores(task.history, kind) for kind in _SUMMARIES]
            weights, corrections = task.context.slot_weights, self._track.corrections[1:]
            summary = summarise(config, (centre, unit, errors), weights, scores, corrections)
        scale, quantiles = draw.unit * output.at(SCALE_LEVEL), np.empty((0, len(forecast)))
        if config.quantiles:
            quantiles = np.quantile(self._samples(task, draw), config.quantiles, axis=0)
        pending = PendingBand(forecast, band, summary, predicted, scale, quantiles)
        self._head.tracks[self._name], self._track.pending[task.context.day] = self._track, pending
        return pending

    def running_total(self, day: int) -> Ranges:
        """Return the sum of the totals that were issued for the days from horizon 1 to this one."""
        variant, _, horizon = self._name.partition("@")
        totals = []
        for back in range(int(horizon)):
            track = self._head.tracks.get(f"{variant}@{int(horizon) - back}")
            if (pending := track and track.pending.get(day - back)) and pending.summary:
                totals.append(pending.summary.total)
        lower, upper = np.sum([[total.lower, total.upper] for total in totals], axis=0).tolist()
        calibrated = totals[0].calibrated if horizon == "1" else (False,) * len(lower)
        return Ranges(sum(total.forecast for total in totals), tuple(lower), tuple(upper), calibrated)

    def learn(self, history: History, observed: FloatArray) -> IssuedBand | None:
        """Learn from the history's last day, and return its band if it taught anything.

        `observed` is that day in the series' units, NaN where it was not measured or was a glitch.
        """
        track, day = self._track, history.last_day
        due = track.pending.get(day)
        track.pending = {later: band for later, band in track.pending.items() if later > day}
        if due is None or not history.usable[-1]:
            return None
        curve, observed = history.curves[-1, self._first_slot :], observed[self._first_slot :]
        if is_stuck(history, len(history) - 1):
            # Its errors are not the series' own, but it counts in the coverage that was promised.
            if self._calibrates:
                track.corrections[0] = tracked(track.corrections[0], missed(due.band, observed), self._levels)
            return None
        # A constant series says nothing of how wide a band must be once it moves.
        if np.abs(curve - due.predicted).max() <= resolution(due.predicted):
            return None
        keep_error(history, f"{self._name}/error", curve - due.predicted)
        keep_error(history, f"{self._name}/standard", standardise(curve - due.band.centre, due.scale))
        if not self._calibrates:
            return due.band
        seen = np.where(np.isnan(observed), np.nan, curve)
        scores = None if np.isnan(seen).all() else needed_stretch(due.band, seen)
        results: list[tuple[Any, BoolArray]] = [(scores, missed(due.band, observed))]
        if due.summary:
            filled = np.where(np.isnan(observed), TRANSFORMS[self._transform].back(curve), observed)
            results += outcomes(due.summary, filled, observed, day)
        for row, (kind, (score, misses)) in enumerate(zip(("scores", *_SUMMARIES), results, strict=False)):
            history.table.put(day, f"{self._name}/{kind}", score)
            track.corrections[row] = tracked(track.corrections[row], misses, self._levels)
        return due.band

    def _scores(self, history: History, kind: str) -> FloatArray:
        return past_scores(history.table, f"{self._name}/{kind}")

    def _draw(self, prepared: Prepared, output: NetworkOutput) -> _Draw:
        task, features = prepared.task, prepared.features
        centre, unit = task.forecast[self._first_slot :], features.unit or resolution(task.forecast)
        if prepared.replicates is not None:
            return _Draw(centre, unit, (prepared.replicates - centre) / unit, len(task.history.window_rows()))
        # The forecast holds the effects of day types, which the network would take for a mistake.
        if task.morning is not None or not (task.context.day_types or task.history.typed[-1].any()):
            centre = centre + features.unit * output.shift
        column, scale = f"{self._name}/standard", output.at(SCALE_LEVEL)
        known = past_errors(task.history, column, prepared.repairs, self._first_slot, has_unit=False).values
        median_size = output.at(MEDIAN_LEVEL).sum() / scale.sum()
        standard = with_proxy_errors(known, features.errors / scale.sum(axis=0), median_size)
        return _Draw(
            centre, unit, draw_errors(standard, scale, self._config.bootstrap, prepared.rng), len(known)
        )

    def _half_widths(self, prepared: Prepared, output: NetworkOutput, draw: _Draw) -> FloatArray:
        """The shape, below and above the centre and in the draw's unit: (2, levels, slots)."""
        config, method = self._config, registry.band_method(self._config.band)()
        learned = at_levels(output.sides, config.levels)
        if self._calibrates and hasattr(method, "outline"):
            outline = method.outline(Replicates(np.zeros(len(draw.centre)), draw.errors, config.slot_hours))
            room = np.abs(prepared.task.limits[:, None] - draw.centre) / draw.unit
            return learned * _bend(outline, output.at(SCALE_LEVEL), room, draw.days, config.slot_hours)
        replicates = Replicates(draw.centre, _curves(draw), config.slot_hours)
        lower, upper = method.shape(replicates, config.levels, prepared.rng)
        sides = np.maximum([draw.centre - lower, upper - draw.centre], 0) / draw.unit
        if not self._calibrates:
            return sides
        # Calibration starts from the network's widths, whatever the method makes of a level.
        sides = np.maximum(sides, _WIDTH_FLOOR * sides.mean(axis=(0, 2), keepdims=True) + 1e-9)
        return np.asarray(sides * (learned.mean(axis=(0, 2)) / sides.mean(axis=(0, 2)))[:, None])

    def _samples(self, task: Task, draw: _Draw) -> FloatArray:
        samples = self._in_units(task, _curves(draw))
        return np.clip(samples, *self._config.limits, out=samples)

    def _in_units(self, task: Task, values: FloatArray) -> FloatArray:
        """Undo the transform. Its inverse can be explosive, so the result stays near the values seen."""
        if self._transform == "none":
            return values
        back, seen = TRANSFORMS[self._transform].back, task.history.curves[task.history.window_rows()]
        least, most = back(np.array([seen.min(), seen.max()]))
        reach = _REACH * (most - least) + resolution(most)
        return back(values).clip(least - reach, most + reach)


def _curves(draw: _Draw) -> FloatArray:
    curves = draw.errors.astype(float)
    curves *= draw.unit
    curves += draw.centre
    return curves


def _bend(outline: Shape, scale: FloatArray, room: FloatArray, days: int, slot_hours: float) -> FloatArray:
    """Factors (2, 1, slots) that move the network's `scale` towards the outline, and keep its mean width.

    Where a limit leaves less `room` than the scale, errors cannot fill it, and so say nothing of it.
    """
    reach = np.maximum(np.concatenate([-outline.lower, outline.upper]), 0)
    weights = scale * (room > scale)
    ratios = reach / scale
    usual = (ratios * weights).sum() / (weights.sum() or 1)
    logs = np.log((ratios / (usual or 1)).clip(*_BEND_RANGE)) * (room > scale)
    factors = np.exp(
        BEND_POWER * days / (days + BEND_DAYS) * logs @ smoother(len(logs[0]), _BEND_HOURS / slot_hours)
    )
    bend: FloatArray = factors * (scale.sum() / (factors * scale).sum())
    return bend[:, None]
