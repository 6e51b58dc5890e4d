"""`fit` and `load`, and the model that they return."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fpcb_stream.clock import wall_clock
from fpcb_stream.engine.feed import Feed
from fpcb_stream.engine.offline import OfflineSeries, Outlook, no_band_reason
from fpcb_stream.errors import InputError
from fpcb_stream.offline import plots
from fpcb_stream.offline.columns import ColumnNames
from fpcb_stream.offline.driver import Driver, one_blas_thread
from fpcb_stream.offline.notices import listed, warn
from fpcb_stream.offline.reader import FrameReader, found_again
from fpcb_stream.offline.tables import outlook_table, to_table
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.views import tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WARNINGS = {
    "covariate_missing": "the band was made without covariates; give rows that have them for the day ahead",
    "forecast_missing": "your forecast lacks some of the day ahead, so the default predictor's stands in",
    "no_usable_yesterday": "the last day had too few values to learn from",
    "flat_history": "the last day's values never changed; check the sensor",
}


def fit(
    frame: Any,
    *,
    time: str | None = None,
    value: str | None = None,
    series: str | None = None,
    name: str | None = None,
    covariates: Sequence[str] | None = None,
    forecast: str | None = None,
    config: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> "Model":
    """Learn each series of a table, day by day, as the service would have.

    A band holds a whole day's curve on its level's share of days. That is a rate over many days: any one day
    may miss.

    Parameters
    ----------
    frame
        A pandas or Polars table, or a pandas Series with a time index. Rows may be in any order.
    time, value, series
        The columns. By default `time` or `ds`, `value` or `y`, and `series` or `unique_id` if there is one.
        Times with no offset are local to `timezone`.
    name
        The series' name, if no column gives it. It seeds the bootstrap. By default it is the name of the
        column of values.
    covariates
        Columns that help to forecast, such as the temperature. Rows with no value give the days ahead.
    forecast
        The column of a forecast of your own, to put the bands around. Only `lower_limit` and
        `upper_limit` alter it.
    config
        A settings file, whose `[defaults]` and `[series]` tables give each series its own settings.
    jobs
        How many processes share the series; -1 for one on each core. By default they run in this process, or
        wherever `joblib.parallel_config` says, such as on a Dask cluster. The results are the same.
    progress
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    **settings
        Any series setting, such as `timezone`, `holidays` or `levels`. They win over `config`.

    Returns
    -------
    The fitted `Model`.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> times = pd.date_range("2026-01-01", periods=10 * 24, freq="h")
    >>> power = pd.Series(np.random.default_rng(0).normal(10, 1, len(times)), times, name="power")
    >>> fit(power, slot_minutes=60, levels=[0.8]).predict().columns.tolist()
    ['series', 'time', 'horizon', 'forecast', 'lower_80', 'upper_80']
    """
    model = Model(FrameReader.of(settings | {"covariates": covariates}, forecast, config), [])
    return model.update(frame, time=time, value=value, series=series, name=name, jobs=jobs, progress=progress)


def load(path: str | os.PathLike[str]) -> "Model":
    """Open a file that `Model.save` or `fpcb-stream export` wrote. No code is run from it.

    A model that an earlier release saved is fitted again from its curves, if the method has changed since.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    The `Model`, as it was saved.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> times = pd.date_range("2026-01-01", periods=10 * 24, freq="h")
    >>> power = pd.Series(np.random.default_rng(0).normal(10, 1, len(times)), times, name="power")
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     fit(power, slot_minutes=60).save(f"{folder}/site.fpcb")
    ...     model = load(f"{folder}/site.fpcb")
    >>> list(model.settings)
    ['power']
    """
    from fpcb_stream.offline.saving import read_model

    return Model(*read_model(Path(path)))


class Model:
    """One or more fitted series, from `fit` or `load`, which forecast the days after their readings.

    Each series is fitted alone, so none learns from another. Tables come back in the library, pandas or
    Polars, of the table that the model was last given.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> times = pd.date_range("2026-01-01", periods=10 * 24, freq="h")
    >>> power = pd.Series(np.random.default_rng(0).normal(10, 1, len(times)), times, name="power")
    >>> model = fit(power[:-24], slot_minutes=60)
    >>> model.summary().day.tolist()
    [datetime.date(2026, 1, 10)]
    >>> model.update(power[-24:]).summary().day.tolist()
    [datetime.date(2026, 1, 11)]
    """

    def __init__(self, reader: FrameReader, series: Sequence[OfflineSeries]) -> None:
        self._reader = reader
        self._series = {one.name: one for one in series}
        self._outlooks: dict[str, Outlook] = {}

    @property
    def settings(self) -> dict[str, SeriesSettings]:
        """Each series' settings, by its name."""
        return {name: one.settings for name, one in self._series.items()}

    def predict(self, horizon_days: int | None = None) -> Any:
        """Return the bands of the first day that is not over, and of later days up to `horizon_days`.

        A day is over once its last slot has a reading. So rows that end at midnight give the next day, and
        rows that end at noon give that same day, as it was forecast the midnight before.

        Parameters
        ----------
        horizon_days
            How many days to give, from 1 to 7, in place of the setting. Horizons that the model was not
            fitted with are first calibrated on its stored days, which takes about as long as fitting did.

        Returns
        -------
        A row for each slot: `series`, `time`, `horizon`, `forecast`, `lower_80`, `upper_80` and so on, `q10`
        and so on for any `quantiles`, `observed` if the day has begun, and `effect_NAME` for each covariate.
        """
        if horizon_days is not None:
            return self._at_horizon(horizon_days).predict()
        return self._table([outlook_table([self._outlook(name) for name in self._with_bands()])])

    def summary(self) -> Any:
        """Return the total, the peak and the thresholds of each day that `predict` gives.

        Returns
        -------
        A row for each series and day: `series`, `day`, `horizon`; `total`, `peak`, `mean` and
        `running_total`, each with its ranges, such as `total_lower_80`; `peak_time`; `probability_NAME` for
        each of the `thresholds`; `calibrated`; and `warnings`.
        """
        bands = [band for name in self._with_bands() for band in self._outlook(name).bands]
        return self._table([tables.table(1, **tables.summary_row(band)) for band in bands])

    def samples(self) -> Any:
        """Return the bootstrap's curves for the days that `predict` gives, for the spread of any quantity.

        They are not calibrated as the bands are. Each `sample` of a series is one path across its days, and
        those of different series are unrelated.

        Returns
        -------
        A row for each curve and slot: `series`, `time`, `horizon`, `sample` and `value`.
        """
        series, parts = [self._series[name] for name in self._with_bands()], []
        if any(one.settings.preset == "paper" for one in series):
            raise InputError("preset: 'paper' keeps no samples; leave it at its default")
        with one_blas_thread():
            samples = [one.samples() for one in series]
        for one, days in zip(series, samples, strict=True):
            for band, curves in zip(self._outlook(one.name).bands, days, strict=True):
                slots = tables.slot_table(one.name, band.starts, horizon=band.horizon)
                part = {key: np.tile(values, len(curves)) for key, values in slots.items()}
                numbers = np.arange(len(curves)).repeat(curves.shape[1])
                parts.append(part | {"sample": numbers, "value": curves.ravel()})
        return self._table(parts)

    def update(
        self,
        frame: Any,
        *,
        time: str | None = None,
        value: str | None = None,
        series: str | None = None,
        name: str | None = None,
        jobs: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Take in more rows. Newer rows give the same model as one `fit` on all the rows would.

        Rows may overlap earlier ones, add series, or hold only covariates. A row that changes a day more than
        a few days back is treated as the service treats a late reading: the model learns the corrected day,
        but past bands are not scored again. After an error the model is as it was.

        Parameters
        ----------
        frame
            The rows.
        time, value, series, name, jobs, progress
            As for `fit`. By default the columns are those that `fit` was given.

        Returns
        -------
        The model itself, which has been changed.
        """
        known = {key: one.resolved for key, one in self._series.items()}
        reader, inputs = self._reader.read(frame, ColumnNames(time, value, series), name, known)
        series_now = {
            one.name: found_again(self._series[one.name], one) for one in inputs if one.name in known
        }
        results = list(Driver(jobs, progress).fit(inputs, series_now))
        self._reader = reader
        for one, outlook in results:
            self._series[one.name], self._outlooks[one.name] = one, outlook
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file, for `load` or for `fpcb-stream import`. It is versioned, with no pickle.

        Parameters
        ----------
        path
            The file. One that exists is replaced in one step.
        """
        from fpcb_stream.offline.saving import write_model

        write_model(Path(path), self._reader, list(self._series.values()))

    def plot(self, series: str | Sequence[str] | None = None, days: int = 3) -> "Figure":
        """Draw the bands that `predict` gives, after the last days' values. It needs the `plots` extra.

        Parameters
        ----------
        series
            The name of a series, or several. By default, the first six.
        days
            How many days before the bands to show, up to the week of readings that a model keeps.

        Returns
        -------
        A Matplotlib figure, with a panel for each series.
        """
        panels = []
        for name in plots.chosen(self._with_bands(), series):
            one, first = self._series[name], self._outlook(name).bands[0].day
            feed = Feed(one.settings, one.readings, one.newest or 0, one.newest or 0)
            start = max(first.toordinal() - max(days, 0), feed.first_day_from(None) or 0)
            shown = range(start, first.toordinal() + 1)
            times = np.concatenate([one.settings.calendar.slots(day).starts for day in shown])
            values = np.concatenate([feed.values(day) for day in shown])
            observed = {"time": times.astype("datetime64[ms]"), "observed": values}
            title = f"{name}: forecast for {first:%A %Y-%m-%d}" + " onwards" * (one.settings.horizon_days > 1)
            panels.append(plots.Panel(title, one.settings, outlook_table([self._outlook(name)]), observed))
        return plots.draw(panels)

    def __repr__(self) -> str:
        if len(self._series) > 1:
            return f"<Model of {len(self._series):,} series ({listed(self._series, 3)})>"
        ((name, settings),) = self.settings.items()
        bands, _, usable_days = self._outlook(name)
        levels = "/".join(f"{100 * level:g}" for level in settings.levels)
        ahead = (
            f"{levels}% bands for {bands[0].day}" if bands else f"no band until it has {settings.warmup_days}"
        )
        ahead += f" to {bands[-1].day}" if len(bands) > 1 else ""
        return (
            f"<Model of {name!r}: {settings.predictor}+{settings.band}, {settings.slot_minutes}-minute "
            f"slots in {settings.timezone}, {usable_days:,} usable days, {ahead}>"
        )

    def _at_horizon(self, days: int) -> "Model":
        """Return a model that is only to predict, with this `horizon_days`."""
        if isinstance(days, bool) or not isinstance(days, int | np.integer) or not 1 <= days <= 7:
            raise InputError(f"horizon_days: give a whole number of days from 1 to 7, not {days!r}")
        model = Model(self._reader, [one.with_horizon(int(days)) for one in self._series.values()])
        for name, one in self._series.items():
            if days <= one.settings.horizon_days:
                bands, observed, usable_days = self._outlook(name)
                count = sum(band.horizon <= days for band in bands)
                model._outlooks[name] = Outlook(bands[:count], observed[:count], usable_days)
        return model

    def _outlook(self, name: str) -> Outlook:
        if name not in self._outlooks:  # the model was loaded
            with one_blas_thread():
                self._outlooks |= {
                    key: one.outlook(wall_clock())
                    for key, one in self._series.items()
                    if key not in self._outlooks
                }
        return self._outlooks[name]

    def _with_bands(self) -> list[str]:
        """Return the names of the series that have bands. Warn of the rest, and pass on bands' warnings."""
        names, notices = [], []
        for name, settings in self.settings.items():
            bands, _, usable_days = self._outlook(name)
            if bands:
                names.append(name)
                codes = dict.fromkeys(code for band in bands for code in band.fields["warnings"])
                notices += [(name, _WARNINGS[code]) for code in codes if code in _WARNINGS]
            else:
                notices.append((name, no_band_reason(settings, usable_days)))
        if not names:
            raise InputError(": ".join(notices[0]))
        warn(notices)
        return names

    def _table(self, parts: Sequence[tables.Columns]) -> Any:
        zones = (one.settings.timezone for one in self._series.values())
        return to_table(tables.stacked(parts), self._reader.library, zones)
