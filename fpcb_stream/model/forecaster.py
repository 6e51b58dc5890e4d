"""Learn a day, forecast a band."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model import kernel, registry
from fpcb_stream.model.band import Band, Ranges
from fpcb_stream.model.blas import one_blas_thread
from fpcb_stream.model.builder import BandBuilder, Prepared
from fpcb_stream.model.calibration import band_scores
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.head import Head, IssuedBand
from fpcb_stream.model.history import History
from fpcb_stream.model.intraday import calibrate_updates, completed_day, update_band, with_provisional_day
from fpcb_stream.model.recent import warning_codes
from fpcb_stream.model.repairs import Repairs
from fpcb_stream.model.summary import DaySums, issue_running_total, learn_running_totals
from fpcb_stream.model.variant import DEFAULT_PREDICTOR, EXTERNAL, Variant, variants_of
from fpcb_stream.phases import Phases, run_alone

_FEWEST_DAYS = 3  # from fewer, a band is a guess whatever the warm-up is set to
# For `transform = "auto"`. A transform's gain is how much better than none its bands have scored, in band
# widths, summed with this memory. One day adds no more than the second figure, and the third is its handicap.
_GAIN_MEMORY, _LARGEST_DAILY_GAIN, _GAIN_TO_SWITCH = 0.99, 5.0, 3.0


class Forecaster:
    """Bands that hold a whole day's curve on a stated share of days: in the long run, not on any given one.

    `learn`, `forecast` and `samples` are all that a program needs; the other methods are the service's. A
    forecaster can be pickled, for the same version to load.

    Parameters
    ----------
    config
        The settings that shape the model.
    history, head
        The state of an earlier forecaster with this configuration. By default it has seen no day.

    Examples
    --------
    >>> forecaster = Forecaster(ModelConfig(slots=24))
    >>> for curve in np.random.default_rng(0).normal(10, 1, size=(40, 24)):
    ...     forecaster.learn(curve)
    >>> band = forecaster.forecast()
    >>> band.lower.shape, band.calibrated
    ((3, 24), (True, True, True))
    >>> band.total.lower[1] < 240 < band.total.upper[1]
    True
    """

    @one_blas_thread
    def __init__(self, config: ModelConfig, history: History | None = None, head: Head | None = None) -> None:
        self.config, self._head = config, head or Head()
        self.history = History(config) if history is None else history
        # By horizon: the contexts and the sums of the bands since the last fit, which running totals add up.
        self._sums: dict[int, tuple[list[Hashable], DaySums]] = {}
        # Every variant issues a band each day, so that each is calibrated by the day when it is needed. The
        # paper's preset has none: its bands depend on the history alone.
        self.variants = {} if config.preset == "paper" else variants_of(config, self._head.fits)
        for name in self.variants:
            if name != EXTERNAL:
                self._head.gains.setdefault(name, 0.0)

    @property
    def head(self) -> Head:
        """The model's state beside `history.table`."""
        for variant in self.variants.values():
            variant.save()
        return self._head

    @property
    def ready(self) -> bool:
        """Whether the warm-up is over."""
        return len(self.history.window_rows()) >= self.config.warmup_days

    @one_blas_thread
    def learn(self, curve: ArrayLike, context: DayContext | None = None) -> None:
        """Take in the next day. If it was not forecast, it is now, to calibrate on.

        Parameters
        ----------
        curve
            One value for each slot, NaN where unobserved.
        context
            The day's date and side information. By default it is an ordinary day that follows the last.
        """
        context = self._checked(context or DayContext(self.history.last_day + 1), stacklevel=4)
        values = np.asarray(curve, dtype=float)
        if values.shape != (self.config.slots,):
            raise ValueError(
                f"a curve must have {self.config.slots} slots, and this has shape {values.shape}"
            )
        if self.variants and self.ready and context.day == self.history.last_day + 1:
            later = [DayContext(context.day + step) for step in range(1, self.config.horizon_days)]
            for horizon in range(1, self.config.horizon_days + 1):
                track = self._head.tracks.get(f"{next(iter(self.variants))}@{horizon}")
                if track is None or self.history.last_day + horizon not in track.pending:
                    self.issue([context, *later][:horizon])
        self.fit(values, context)
        self.calibrate()

    def forecast(self, horizon: int = 1, contexts: Sequence[DayContext] | None = None) -> Band:
        """The band of a day to come. Before the warm-up is over, it comes with a warning.

        Parameters
        ----------
        horizon
            How many days after the last one learned.
        contexts
            One for each of those days. By default they are ordinary days.
        """
        contexts = self._contexts(horizon, contexts and [self._checked(context) for context in contexts])
        band, needed = self.issue(contexts), max(self.config.warmup_days, _FEWEST_DAYS)
        if band.history_days >= needed:
            return band
        warnings.warn(
            f"this band rests on {band.history_days} of the {needed} usable days that it needs, and may be "
            "far too narrow; wait until `ready` is true",
            stacklevel=2,
        )
        return replace(band, warnings=(*band.warnings, "short_history"))

    @one_blas_thread
    def samples(self, horizon: int = 1, contexts: Sequence[DayContext] | None = None) -> FloatArray:
        """The bootstrap's curves behind `forecast`'s band, before calibration: (replicates, slots).

        The parameters are those of `forecast`. Nothing changes, so a second call gives the same curves.
        The same row of each horizon's curves is one path across those days.
        """
        contexts = self._contexts(horizon, contexts)
        if not self.variants:
            curves: FloatArray = registry.load("paper.preset:samples")(self.config, self.history, contexts)
            return curves
        builder, prepared = self._run(contexts)
        return builder.samples(prepared)

    @one_blas_thread
    def issue(self, contexts: Sequence[DayContext]) -> Band:
        """As `forecast`, with no checks or warnings: the band of the last of these days after the history."""
        return run_alone(self.issue_in_phases(contexts))

    def issue_in_phases(self, contexts: Sequence[DayContext]) -> Phases[Band]:
        """`issue`, for a caller that takes many series together, and holds `one_blas_thread` meanwhile."""
        return self._band(self.history, contexts, str(len(contexts)))

    @one_blas_thread
    def fit(self, curve: FloatArray, context: DayContext) -> None:
        """The first half of `learn`: put the day in the table, and add it to the running sums."""
        run_alone(self.fit_in_phases(curve, context))

    def fit_in_phases(self, curve: FloatArray, context: DayContext) -> Phases[None]:
        """`fit`, for a caller that takes many series together."""
        follows = context.day - 1 == self.history.last_day == self._head.fitted_day
        self.history.put(curve, context)
        yield
        self.refit(from_scratch=not follows)

    @one_blas_thread
    def refit(self, from_scratch: bool = True) -> None:
        """Make the running sums again, as after earlier days were amended. Calibration carries on."""
        head, history = self._head, self.history
        head.fitted_day, self._sums = history.last_day, {}
        if self.variants:
            earlier, head.repairs = head.repairs, Repairs.find(history)
            repaired = head.repairs.apply(history)
            from_scratch = from_scratch or not head.repairs.agree_on_past(earlier, history)
            for variant in self.variants.values():
                variant.learn(repaired, from_scratch)

    @one_blas_thread
    def calibrate(self) -> None:
        """The second half of `learn`: score the bands and the updates that were issued for the last day."""
        head, taught, self._sums = self._head, {}, {}
        repaired, observed = head.repairs.apply(self.history), head.repairs.observed_curve(self.history)
        for name, variant in self.variants.items():
            view = variant.view(repaired)
            for track in [track for track in head.tracks if track.partition("@")[0] == name]:
                taught[track] = BandBuilder(self.config, head, track, variant.transform).learn(view, observed)
        if self.config.calibrate:
            learn_running_totals(self.config, head, repaired, any(taught.values()))
        if len(head.gains) > 1:
            self._compare_transforms(taught, observed)
        calibrate_updates(self.config, self.history, head)

    def expect_updates(self, band: Band) -> None:
        """Keep the next day's band, for `update` to start from."""
        self._head.day_ahead = band

    @one_blas_thread
    def update(self, context: DayContext, seen: FloatArray) -> Band | None:
        """The band of the rest of that day, given its first slots. None if they cannot give one."""
        return update_band(self.config, self.history, self._head, context, seen)

    @one_blas_thread
    def update_days(self, contexts: Sequence[DayContext], seen: FloatArray) -> list[Band | None]:
        """The `update` of the open day, and then a whole band for each later day, given the same slots.

        Parameters
        ----------
        contexts
            Those of the day after the history and of the days that follow it, with the newest covariates.
        seen
            The first day's slots so far, NaN where unobserved.
        """
        today, own = self.update(contexts[0], seen), self._head.day_ahead
        if own is None or len(contexts) == 1 or not len(self.history.window_rows()):
            return [today, *(None for _ in contexts[1:])]
        curve = completed_day(self.history, contexts[0], seen, own.forecast, (today or own).forecast)
        history = with_provisional_day(self.config, self.history, contexts[0], seen, curve)
        later = [
            run_alone(self._band(history, contexts[1:horizon], f"{horizon}:{len(seen)}"))
            for horizon in range(2, len(contexts) + 1)
        ]
        return [today, *(replace(band, method=f"{band.method}+update") for band in later)]

    def _band(self, history: History, contexts: Sequence[DayContext], lead: str) -> Phases[Band]:
        """`lead` names the tracks: it is the horizon, and for an update also the number of slots seen."""
        config = self.config
        if not self.variants:
            band: Band = registry.load("paper.preset:band")(config, history, contexts)
            return band
        repaired = self._repaired(history, contexts[-1])
        variants, chosen = self._able_variants(contexts[-1])
        work = {}
        for variant in variants:
            work[variant.name] = yield from self._prepare(variant, repaired, contexts, lead)
        yield
        builder, prepared = work[chosen.name]
        codes = warning_codes(
            repaired,
            covariate_missing=config.covariate_count > 0 and not prepared.task.informed,
            uncalibrated=not config.calibrate,
            forecast_missing=config.predictor == EXTERNAL and not chosen.is_external,
        )
        forecast, lower, upper, calibrated, quantiles, summary, sums = {
            name: own.issue(ready) for name, (own, ready) in work.items()
        }[chosen.name]
        yield
        assert summary is not None and sums is not None
        return Band(
            forecast,
            lower,
            upper,
            config.levels,
            calibrated,
            codes,
            f"{chosen.config.predictor}+{config.band}",
            len(history.window_rows()),
            summary.total,
            summary.peak,
            kernel.find_peak_slot(forecast=forecast, upper=upper[-1], weights=summary.weights),
            summary.exceedance,
            prepared.task.informed,
            chosen.is_external,
            quantiles,
            summary.total.divided_by(sums.slots or 1),
            self._running_total(contexts, summary.total, sums) if history is self.history else None,
            builder.effects(prepared, forecast),
        )

    def _running_total(self, contexts: Sequence[DayContext], total: Ranges, sums: DaySums) -> Ranges:
        """Return the total of all these days, given the last one's. Horizons are usually issued in turn."""
        keys = [context.key() for context in contexts]
        self._sums[len(contexts)] = keys, sums
        if len(contexts) == 1:
            return total
        for horizon in range(1, len(contexts)):
            if horizon not in self._sums or self._sums[horizon][0] != keys[:horizon]:
                builder, prepared = self._run(contexts[:horizon])
                self._sums[horizon] = keys[:horizon], builder.sums(prepared)
        days = [self._sums[horizon][1] for horizon in range(1, len(contexts) + 1)]
        return issue_running_total(self.config, self._head, self.history, days)

    def _run(self, contexts: Sequence[DayContext]) -> tuple[BandBuilder, Prepared]:
        """Run the network for the last of these days, on the variant that would be published."""
        repaired = self._repaired(self.history, contexts[-1])
        _, chosen = self._able_variants(contexts[-1])
        return run_alone(self._prepare(chosen, repaired, contexts, str(len(contexts))))

    def _repaired(self, history: History, context: DayContext) -> History:
        repaired = self._head.repairs.apply(history)
        return (repaired if len(repaired.window_rows()) else history).on_clock_of(context)

    def _able_variants(self, context: DayContext) -> tuple[list[Variant], Variant]:
        """The variants that can band this day, and the one to publish."""
        able = [
            each for each in self.variants.values() if context.forecast is not None or not each.is_external
        ]
        gains = self._head.gains
        best = max(gains, key=lambda name: gains[name] + _GAIN_TO_SWITCH * (name == "none"))
        return able, able[-1] if able[-1].is_external else self.variants[best]

    def _prepare(
        self, variant: Variant, history: History, contexts: Sequence[DayContext], lead: str
    ) -> Phases[tuple[BandBuilder, Prepared]]:
        # ARH-RKHS draws no random numbers, and a generator is slow to make.
        draws = variant.config.predictor != DEFAULT_PREDICTOR
        rng: Any = self.config.rng(contexts[-1].day, len(contexts)) if draws else None
        task, replicates = variant.predict(history, contexts, rng)
        builder = BandBuilder(self.config, self._head, f"{variant.name}@{lead}", variant.transform)
        yield
        return builder, builder.prepare(task, self._head.repairs, replicates)

    def _compare_transforms(self, taught: dict[str, IssuedBand | None], curve: FloatArray) -> None:
        """Add the day to the gain of each transform over none."""
        levels, gains, plain = np.array(self.config.levels), self._head.gains, taught.get("none@1")
        for name in gains:
            band = taught.get(f"{name}@1")
            if plain is not None and band is not None and (width := (plain.upper - plain.lower).mean()):
                gain = (band_scores(plain, curve, levels) - band_scores(band, curve, levels)).mean() / width
                gain = float(np.clip(gain, -_LARGEST_DAILY_GAIN, _LARGEST_DAILY_GAIN))
                gains[name] = _GAIN_MEMORY * gains[name] + gain

    def _contexts(self, horizon: int, contexts: Sequence[DayContext] | None) -> Sequence[DayContext]:
        history = self.history
        if not len(history.window_rows()):
            raise ValueError("there is no usable day to forecast from")
        contexts = contexts or [DayContext(history.last_day + step + 1) for step in range(horizon)]
        if horizon < 1 or len(contexts) != horizon:
            raise ValueError("the horizon must be at least 1, with one context for each day up to it")
        if contexts[-1].day != history.last_day + horizon:
            raise ValueError(f"the contexts must be of the days that follow day {history.last_day}")
        return contexts

    def _checked(self, context: DayContext, stacklevel: int = 3) -> DayContext:
        if context.covariates is None or self.config.covariate_count:
            return context
        warnings.warn("the covariates are ignored, because `covariate_count` is 0", stacklevel=stacklevel)
        return replace(context, covariates=None)
