"""From a point forecast to its calibrated band: the network's scale, the bootstrap, MES and calibration."""

from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray, clipped
from fpcb_stream.model import kernel, registry
from fpcb_stream.model.basis import smoother
from fpcb_stream.model.bootstrap import Draw, draw_errors, standardise
from fpcb_stream.model.calibration import (
    find_quantiles,
    is_calibrated,
    needed_stretch,
    nest,
    past_scores,
    stretch,
    track_band,
    track_quantiles,
)
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.covariates.blend import ERROR_COLUMNS, Blend, blend, moves
from fpcb_stream.model.head import Head, IssuedBand, PendingBand, Summary, Track
from fpcb_stream.model.history import History
from fpcb_stream.model.network.features import Features, describe
from fpcb_stream.model.network.inference import NetworkOutput, at_levels, run_network
from fpcb_stream.model.recent import is_stuck, without_stuck_days
from fpcb_stream.model.repairs import Repairs
from fpcb_stream.model.residuals import Errors, is_inexact, keep_error, past_errors, resolution, settle_errors
from fpcb_stream.model.shapes.base import Replicates
from fpcb_stream.model.summary import DaySums, learn_summary, summarise
from fpcb_stream.model.task import Task
from fpcb_stream.model.transforms import TRANSFORMS

# The power to which MES's outline bends the network's shape, and the days of errors at which it is half that.
# Both were chosen by band score on the validation series.
BEND_POWER, BEND_DAYS = 0.45, 100
_BEND_HOURS = 1.2  # over which the bend is smoothed
_WIDTH_FLOOR = 0.05  # of the mean half-width, for a band method that has no outline
_SUMMARIES = ("total", "peak")
# A day that was forecast exactly counts in calibration, as an idle load's days must. After this many in a row
# the series is taken as constant, which says nothing of how wide a band must be once it moves.
_IDLE_DAYS = 56
_REACH = 1.5  # how far past the values seen a transformed band may go, in their ranges


class Prepared(NamedTuple):
    """A task, with the network's input and output for it."""

    task: Task
    features: Features
    output: NetworkOutput
    repairs: Repairs
    replicates: FloatArray | None = None  # the predictor's own, which are used in place of the bootstrap's
    blend: Blend | None = None  # which gave the task its forecast, if the day has covariates


class Issue(NamedTuple):
    """All that a task's band says, in the series' units. An intraday update has no summary and no sums."""

    forecast: FloatArray
    lower: FloatArray
    upper: FloatArray
    calibrated: tuple[bool, ...]
    quantiles: FloatArray
    summary: Summary | None
    sums: DaySums | None


class BandBuilder:
    """Builds and calibrates the bands of one track, whose state is in the head and the table.

    Tasks and histories are on the transformed scale. Bands are in the series' units, from `first_slot` on.
    """

    def __init__(
        self, config: ModelConfig, head: Head, name: str, transform: str = "none", first_slot: int = 0
    ) -> None:
        self._config, self._transform, self._first_slot = config, transform, first_slot
        self._calibrates = config.calibrate and config.preset != "paper"
        self._head, self._name = head, name
        self._track = head.tracks.get(name) or Track.new(len(config.levels), len(config.quantiles))

    def prepare(self, task: Task, repairs: Repairs, replicates: FloatArray | None = None) -> Prepared:
        """Run the network. Changes nothing."""
        # Stuck days would widen the band for a month after the fault.
        task, blended = task._replace(history=without_stuck_days(task.history)), None
        history = task.history

        def errors_in(column: str) -> Errors:
            return past_errors(history, f"{self._name}/{column}", repairs, self._first_slot)

        if task.outlook is None:
            errors = errors_in("error")
        else:
            lead = task.context.day - (self._head.fitted_day or history.last_day)
            blended = blend(task, lead, self._track.regression, errors_in)
            replicates = None if replicates is None else replicates + (blended.forecast - task.forecast)
            task, errors = task._replace(forecast=blended.forecast), blended.errors
        due = self._track.pending.get(history.last_day)
        if due and history.last_day > (self._head.fitted_day or 0) and history.usable[-1]:
            # The last day is still open, but its morning already shows how its forecast is faring.
            rows = np.append(errors.rows, len(history) - 1)
            errors = Errors(rows, np.vstack([errors.values, history.curves[-1] - due.predicted]))
        features = describe(self._config, task, errors, blended)
        return Prepared(task, features, run_network(features), repairs, replicates, blended)

    def effects(self, prepared: Prepared, forecast: FloatArray) -> FloatArray | None:
        """The `effects` of a band with this forecast, which is in the series' units. Changes nothing."""
        if prepared.blend is None:
            return None
        scale, task = TRANSFORMS[self._transform], prepared.task
        scaled = scale.forward(forecast)
        return scale.back(scaled) - scale.back((scaled - moves(task, prepared.blend)).clip(*task.limits))

    def samples(self, prepared: Prepared) -> FloatArray:
        """The replicates in the series' units: (replicates, slots). Changes nothing."""
        return self._samples(prepared.task, self._draw(prepared))

    def sums(self, prepared: Prepared) -> DaySums:
        """The replicates' totals and peaks, as `issue` gives them. Changes nothing."""
        return self._sums(prepared.task, self._draw(prepared))

    def issue(self, prepared: Prepared) -> Issue:
        """The task's band. It is kept, to learn from its day."""
        config, track, task, output = self._config, self._track, prepared.task, prepared.output
        draw, predicted = self._draw(prepared), task.forecast[self._first_slot :]
        corrects = task.is_default or task.morning is not None
        forecast = clipped(self._in_units(task, draw.centre if corrects else predicted), config.limits)
        sides = draw.unit * self._half_widths(task, output, draw)
        soft_bounds = output.soft_bounds.copy()
        soft_bounds[0] *= draw.unit
        edges, scored_days = self._edges(task, draw.centre, sides, soft_bounds)
        band = IssuedBand(draw.centre, sides, soft_bounds, *nest(forecast, edges, config.limits))

        quantiles: FloatArray = np.empty((0, len(forecast)))
        watched = summary = sums = None
        if config.quantiles:
            quantiles, free = find_quantiles(config.quantiles, track, task, draw, output.quantiles)
            quantiles = self._in_units(task, quantiles).clip(*config.limits)
            watched = np.where(free, quantiles, np.nan)
        if task.morning is None:
            scores = [past_scores(task.history.table, f"{self._name}/{kind}") for kind in _SUMMARIES]
            sums = self._sums(task, draw)
            summary = summarise(config, sums, scores, track.corrections[1:])
        self._keep(
            prepared, PendingBand(forecast, band, summary, predicted, draw.unit * output.scale, watched)
        )
        calibrated = is_calibrated(config.levels, scored_days)
        return Issue(forecast, band.lower, band.upper, calibrated, quantiles, summary, sums)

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
                track_band(self._config.levels, track, due.band, observed)
            return None
        if is_inexact(due.predicted, curve):
            candidates = [due.predicted] if due.candidates is None else list(due.candidates)
            for column, candidate in zip(ERROR_COLUMNS, candidates, strict=False):
                keep_error(history, f"{self._name}/{column}", curve - candidate)
                settle_errors(history, f"{self._name}/{column}")
            track.last_error_day = day
        elif track.last_error_day is None or day - track.last_error_day > _IDLE_DAYS:
            return None
        # A standard error's slots are all on one scale, so a byte is enough for each.
        standard = standardise(curve - due.band.centre, due.scale)
        keep_error(history, f"{self._name}/standard", standard, bits=8)
        if self._calibrates:
            self._calibrate(history, due, np.ascontiguousarray(curve), observed)
        return due.band

    def _calibrate(self, history: History, due: PendingBand, curve: FloatArray, observed: FloatArray) -> None:
        config, track, day = self._config, self._track, history.last_day
        history.table.put(day, f"{self._name}/scores", needed_stretch(due.band, curve, observed))
        track_band(config.levels, track, due.band, observed)
        if due.quantiles is not None:
            track_quantiles(config.quantiles, track, due.quantiles, observed)
        if due.summary:
            in_units = TRANSFORMS[self._transform].back(curve)
            scores = learn_summary(config, due.summary, in_units, observed, track.corrections[1:], day)
            for kind, score in zip(_SUMMARIES, scores, strict=False):
                history.table.put(day, f"{self._name}/{kind}", score)

    def _keep(self, prepared: Prepared, pending: PendingBand) -> None:
        if prepared.blend:
            self._track.regression = prepared.blend.regression
            pending = pending._replace(candidates=prepared.blend.candidates)
        self._head.tracks[self._name], self._track.pending[prepared.task.context.day] = self._track, pending

    def _draw(self, prepared: Prepared) -> Draw:
        task, features, output = prepared.task, prepared.features, prepared.output
        centre, unit = task.forecast[self._first_slot :], features.unit or resolution(task.forecast)
        if prepared.replicates is not None:
            return Draw.of(prepared.replicates, centre, unit, len(task.history.window_rows()))
        # The forecast holds the effects of day types, which the network would take for a mistake.
        if task.morning is not None or not (task.context.day_types or any(task.history.typed[-1].tolist())):
            centre = centre + features.unit * output.shift
        column = f"{self._name}/standard"
        standard = past_errors(task.history, column, prepared.repairs, self._first_slot, has_unit=False)
        errors = draw_errors(self._config, task, standard, features.errors, output.scale, output.median_size)
        return Draw(centre, unit, errors, len(standard.rows))

    def _half_widths(self, task: Task, output: NetworkOutput, draw: Draw) -> FloatArray:
        """The shape, below and above the centre and in the draw's unit: (2, levels, slots)."""
        config, method = self._config, registry.band_method(self._config.band)()
        learned = at_levels(output.sides, config.levels)
        if self._calibrates and hasattr(method, "outline"):
            kernel.bend_sides(
                reach=method.outline(draw.errors),
                scale=output.scale,
                centre=draw.centre,
                unit=draw.unit,
                limits=task.limits,
                power=BEND_POWER * draw.days / (draw.days + BEND_DAYS),
                smoother=smoother(len(draw.centre), _BEND_HOURS / config.slot_hours),
                sides=learned,
            )
            return learned
        rng = config.rng(task.context.day, task.history.last_day, self._first_slot)
        lower, upper = method.shape(
            Replicates(draw.centre, draw.curves(), config.slot_hours), config.levels, rng
        )
        sides = np.ascontiguousarray(np.maximum([draw.centre - lower, upper - draw.centre], 0) / draw.unit)
        if not self._calibrates:
            return sides
        # Calibration starts from the network's widths, whatever the method makes of a level.
        sides = np.maximum(sides, _WIDTH_FLOOR * sides.mean(axis=(0, 2), keepdims=True) + 1e-9)
        return np.asarray(sides * (learned.mean(axis=(0, 2)) / sides.mean(axis=(0, 2)))[:, None])

    def _edges(
        self, task: Task, centre: FloatArray, sides: FloatArray, soft_bounds: FloatArray
    ) -> tuple[FloatArray, int]:
        """The shape's calibrated edges in the series' units, and the number of days that calibrated them."""
        if not self._calibrates:
            return self._in_units(task, np.array([centre - sides[0], centre + sides[1]])), 0
        levels, edges = self._config.levels, np.empty(sides.shape)
        scores = past_scores(task.history.table, f"{self._name}/scores", len(levels))
        factors, days = stretch(levels, scores, self._track)
        kernel.stretch_sides(
            centre=centre, sides=sides, soft_bounds=soft_bounds, factors=factors, edges=edges
        )
        return self._in_units(task, edges), days

    def _sums(self, task: Task, draw: Draw) -> DaySums:
        if self._transform != "none":
            curves, centre = self._samples(task, draw), self._in_units(task, draw.centre)
            draw = Draw.of(curves, centre, float(np.abs(curves - centre).mean()) or 1, draw.days)
        return DaySums.of(self._config, draw, task.context.slot_weights)

    def _samples(self, task: Task, draw: Draw) -> FloatArray:
        samples = self._in_units(task, draw.curves())
        return np.clip(samples, *self._config.limits, out=samples)

    def _in_units(self, task: Task, values: FloatArray) -> FloatArray:
        """Undo the transform. Its inverse can be explosive, so the result stays near the values seen."""
        if self._transform == "none":
            return values
        back, seen = TRANSFORMS[self._transform].back, task.history.curves[task.history.window_rows()]
        least, most = back(np.array([seen.min(), seen.max()]))
        reach = _REACH * (most - least) + resolution(most)
        return back(values).clip(least - reach, most + reach)
