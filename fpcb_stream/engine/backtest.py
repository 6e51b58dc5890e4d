"""A history through the same steps as the service takes, with no Redis."""

import time
from collections.abc import Iterator, Mapping

from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.banding import Outcome, Published, complete
from fpcb_stream.engine.closing import Amendments, prepare
from fpcb_stream.engine.covariates import Covariate
from fpcb_stream.engine.progress import BandKey, SeriesProgress
from fpcb_stream.engine.series import Series
from fpcb_stream.engine.timing import Feed, Wait, end_of_input, plan
from fpcb_stream.messages import Message
from fpcb_stream.settings import SeriesSettings


def backtest(
    name: str, settings: SeriesSettings, readings: Readings, covariates: Mapping[str, Covariate] | None = None
) -> Iterator[Message]:
    """Yield the messages that the service would publish for these readings on the data clock."""
    for outcome in backtest_steps(name, settings, readings, covariates):
        yield from outcome.messages


def backtest_steps(
    name: str, settings: SeriesSettings, readings: Readings, covariates: Mapping[str, Covariate] | None = None
) -> Iterator[Outcome]:
    """As `backtest`, but step by step, with each step's lines of the coverage record."""
    if not len(readings):
        return
    settings = SeriesSettings.model_validate(settings.model_dump() | {"clock": "data"})
    newest = int(readings.instants[-1])
    feed = Feed(settings, readings, newest, now=max(newest, end_of_input(settings, newest)))
    series = Series(name, SeriesProgress(settings_json=settings.as_json))
    published: dict[BandKey, Published] = {}
    while not isinstance(step := plan(series.cursor, feed), Wait):
        prepare(series, step, feed, covariates or {}, Amendments())
        outcome = complete(series, published, covariates or {}, wall_now=int(time.time() * 1000))
        published |= outcome.issued
        published = {key: published[key] for key in series.cursor.pending}
        yield outcome
