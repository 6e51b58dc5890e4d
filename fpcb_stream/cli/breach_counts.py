"""How many breach alerts a history would have raised, so that `breach_minutes` can be chosen on it."""

from collections.abc import Sequence

import numpy as np

from fpcb_stream.engine.alerts.episodes import breach_level, count_episodes
from fpcb_stream.engine.alerts.state import percent
from fpcb_stream.messages import BandMessage, CoverageMessage, Message
from fpcb_stream.settings import SeriesSettings

_CHOICES = (None, 60.0, 120.0, 240.0)


def describe_breaches(settings: SeriesSettings, messages: Sequence[Message]) -> str | None:
    """One line, for the series' own setting and a few others. None if no day had a band."""
    bands = {message.id: message for message in messages if isinstance(message, BandMessage)}
    outcomes = [
        message for message in messages if isinstance(message, CoverageMessage) and message.id in bands
    ]
    by_day = {outcome.day: outcome for outcome in sorted(outcomes, key=lambda outcome: -outcome.horizon)}
    days = [(bands[by_day[day].id], np.array(by_day[day].values, float)) for day in sorted(by_day)]
    if not days:
        return None

    def count(minutes: float | None) -> str:
        episodes = count_episodes(settings.model_copy(update={"breach_minutes": minutes}), days)
        return f"{episodes:,} with " + ("it unset" if minutes is None else f"{minutes:g}")

    own = count(settings.breach_minutes).replace("with it", "with").replace("with", "with breach_minutes")
    others = ", ".join(count(minutes) for minutes in _CHOICES if minutes != settings.breach_minutes)
    return f"breach alerts at {percent(breach_level(settings))} in {len(days):,} days: {own} ({others})"
