"""Which bands go out: each once, and again as a revision if what it was made from has changed."""

import numpy as np

from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.band_messages import message_id
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.scoring import Outcome
from fpcb_stream.engine.state import SeriesState, Transition

# How far a band must move on average, in its widths, to be revised. After new settings any move counts that
# is more than rounding. A straggling reading moves every band a little, and subscribers are spared those.
ANY_MOVE, CLEAR_MOVE = 1e-5, 0.05


def may_publish(state: SeriesState, key: BandKey, now: int) -> bool:
    """Whether the day has slots, and is neither over nor scored already."""
    calendar = state.settings.calendar
    over = state.settings.clock == "wall" and calendar.end(key.day) <= now
    return not over and key.day > state.progress.scored_day and len(calendar.slots(key.day)) > 0


def publish(transition: Transition, key: BandKey, band: Published, now: int, move: float = ANY_MOVE) -> None:
    """Publish the band. If another is out under its key, do so only if the two differ by more than `move`."""
    state, progress = transition.state, transition.state.progress
    if key in progress.pending:
        if key.update_time or key not in state.bands or not _differs(state.bands[key], band, move):
            return
        # The updates of one time are made together, so all that came from the same closed day go with it.
        for other in list(progress.pending):
            if other == key or (other.update_time and other.day - other.horizon == key.day - key.horizon):
                supersede(transition, other, now)
    if earlier := [number for other, number in progress.superseded if other == key]:
        revision = max(earlier) + 1
        band = band.with_fields(id=f"{message_id(state.name, key)}/r{revision}", revision=revision)
    progress.pending.append(key)
    state.bands[key] = transition.issued[key] = band
    transition.messages.append(band)
    if key.update_time is None:
        progress.first_published.setdefault(key.horizon, key.day)
        transition.alert_tracker(now).band_issued(band)


def supersede(transition: Transition, key: BandKey, now: int) -> None:
    """Withdraw a band that is out. Its outcome says so, and it has no line in the coverage record."""
    state, progress = transition.state, transition.state.progress
    band = state.bands.pop(key, None)
    progress.pending.remove(key)
    progress.superseded.append((key, band.revision if band else 1))
    if key.day - key.horizon >= (progress.closed_day or 0) or key.horizon == 1:  # it is to be made again
        progress.updates_made = [label for label in progress.updates_made if label != key.update_time]
    transition.withdrawn.append(key)
    record = DayRecord(*key, "superseded", 0, band.slots if band else 0, None, ())
    issued_at = to_datetime(now).replace(microsecond=0)
    transition.messages.append(Outcome(state.name, issued_at, record, band, np.empty(0), {}))


def _differs(old: Published, new: Published, move: float) -> bool:
    if _form(old) != _form(new):
        return True
    rows = 1 + 2 * len(old.levels)  # the forecast and the edges
    if np.abs(new.curves[:rows] - old.curves[:rows]).mean() > move * (old.upper[-1] - old.lower[-1]).mean():
        return True
    # The same slots give another total if they have become amounts.
    if not ((before := old.fields.get("total")) and (after := new.fields.get("total"))):
        return False
    widest = before["ranges"][-1]
    return bool(abs(after["forecast"] - before["forecast"]) > move * (widest["upper"] - widest["lower"]))


def _form(band: Published) -> object:
    thresholds = [(risk["name"], risk["value"]) for risk in band.thresholds]
    return band.starts.tolist(), band.levels, [*band.quantiles], band.fields["method"], thresholds
