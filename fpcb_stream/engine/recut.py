"""The recut: a series' curves, hindcasts and model, made again from its readings.

It is a backtest under the new settings, up to where the series has got. The series carries on meanwhile, and
then takes the result in one step. So a recut that is killed has changed nothing, and only begins again.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.adoption import check_can_follow, cuts_differ, keep_longer_window
from fpcb_stream.engine.alerts.changes import check_changes
from fpcb_stream.engine.backtest import on_data_clock, run_until_idle
from fpcb_stream.engine.feed import closing_deadline
from fpcb_stream.engine.publishing import may_publish, publish, supersede
from fpcb_stream.engine.retention import kept_days
from fpcb_stream.engine.series_model import SeriesCurves
from fpcb_stream.engine.stand_ins import Cut, StandIn
from fpcb_stream.engine.state import Arrivals, Inputs, Needs, SeriesState, Transition


class Recut:
    """One series' recut, to the settings in `live.recut_to` or else to its present ones.

    Parameters
    ----------
    live
        The series' state, with its `stand_ins`. It must have closed a day.
    curves
        Its stored curves, if it has any.
    lost_before
        The instant before which some of its readings are kept nowhere, or 0.

    Raises CannotFollowError if readings are lost, and the curves cannot follow the settings.
    """

    def __init__(self, live: SeriesState, curves: SeriesCurves | None, lost_before: int, now: int) -> None:
        assert live.progress.closed_day is not None
        self.target, self._live, self._now = live.recut_to or live.resolved, live, now
        self._curves = curves
        settings, closed_until = self.target.series, live.settings.calendar.end(live.progress.closed_day)
        self.last_day = settings.calendar.day_of(closed_until) - 1
        self.state = SeriesState(live.name, on_data_clock(settings, self.target.sources))
        self.state.progress.longer_window = live.progress.longer_window
        keep_longer_window(self.state, live.settings, now)
        check_can_follow(live, settings, lost_before)
        oldest = settings.calendar.start(self.last_day - kept_days(self.state, now))
        self._frozen = [each for each in live.stand_ins if each.cut.until > oldest]
        self.stand_ins = [each for each in self._frozen if not each.cut.obstacle(settings)]
        since = max((each.cut.until for each in self._frozen), default=0)
        if curves is not None and len((stored := _stand_in(curves, since, lost_before)).starts):
            self.stand_ins += [] if stored.cut.obstacle(settings) else [stored]
            # Other slots, or a table that is lost, could not give these again.
            self._frozen += [stored] if cuts_differ(live.settings, settings) else []

    def steps(
        self, read: Callable[[int], tuple[Readings, int | None]], newest: int, sources: Mapping[str, Readings]
    ) -> Iterator[Transition]:
        """Live through the days. Each step's messages are its hindcasts, and none is to be published.

        Parameters
        ----------
        read
            Gives the readings from an instant on, and where they stop if they are too many to give at once.
        newest
            The instant of the newest reading.
        """
        deadline = closing_deadline(self.target.series, self.last_day)
        clock = deadline if self.target.series.clock == "wall" else min(newest, deadline)
        arrivals = Arrivals(clock, complete_at=self._now, input_ended_at=deadline)
        inputs = Inputs(self.state.resolved, arrivals, sources=sources, stand_ins=self.stand_ins)
        inputs.stored, inputs.raises_alerts = self._curves, False
        inputs.last_day, inputs.membership_changes = self.last_day, self._live.progress.membership_changes

        def load(needs: Mapping[int, Needs]) -> None:
            if needs[0].readings:
                inputs.readings, inputs.loaded_until = read(needs[0].readings[-1][0])

        return run_until_idle(self.state, inputs, self._now, load)

    def suits(self, live: SeriesState) -> bool:
        """Whether the series still waits for this very recut."""
        return live.recut_to == self.target and live.progress.closed_day == self._live.progress.closed_day

    def install(self, live: SeriesState, now: int) -> Transition:
        """Give the result to the series, which has no job, and has its pending bands loaded."""
        made, progress, other_slots = (
            self.state,
            live.progress,
            cuts_differ(live.settings, self.target.series),
        )
        transition = Transition(live, changed=True, model_changed=True, stand_ins_changed=True, due_at=now)
        if progress.first_published:  # a zone further west opens a day again whose band has been scored
            progress.scored_day = max(progress.scored_day, progress.closed_day or 0)
        if progress.stale and not made.progress.stale:
            transition.alert_tracker(now).resumed()
        for field in (
            *("closed_day", "last_data_day", "usable_days", "table_days", "stale", "ready"),
            *("model_version", "unfitted_since", "provisional", "longer_window"),
        ):
            setattr(progress, field, getattr(made.progress, field))
        live.resolved, live.recut_to, live.model, live.stand_ins = self.target, None, made.model, self._frozen
        progress.recut, progress.stand_ins = None, [each.cut for each in self._frozen]
        progress.amendments += 1
        transition.model_changed = made.model is not None
        if live.model is not None:
            check_changes(transition.alert_tracker(now), live.model, live=not progress.stale)
        bands = {key: band for key, band in made.bands.items() if may_publish(live, key, now)}
        for key in list(progress.pending):
            if key.day <= (progress.closed_day or 0) or (other_slots and key not in bands):
                supersede(transition, key, now)
        for key, band in sorted(bands.items(), key=lambda pair: (*pair[0][:2], pair[0].update_time or "")):
            # A longer horizon's band for today would be out of date before it was sent.
            if key in progress.pending or key.day - key.horizon == progress.closed_day:
                publish(transition, key, band, now)
        return transition


def _stand_in(curves: SeriesCurves, since: int, until: int) -> StandIn:
    """The stored slots that start between two instants."""
    calendar, cut = curves.settings.calendar.whole_day, Cut.of(curves.settings, until)
    days = range(curves.first_day, min(curves.history.last_day, calendar.day_of(until)) + 1)
    starts = np.concatenate([np.empty(0, np.int64), *(calendar.slots(day).starts for day in days)])
    values = np.concatenate(
        [[], *(calendar.slots(day).from_grid(curves.measured_curve(day)) for day in days)]
    )
    kept = (since <= starts) & (starts < cut.until) & np.isfinite(values)
    return StandIn(cut, starts[kept], values[kept])
