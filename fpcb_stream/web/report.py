"""A backtest as one page that needs nothing else: the dashboard's views, with their data inside."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from fpcb_stream.arrays import with_nulls
from fpcb_stream.days.calendar import format_instant, to_datetime
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.published import Fields, Published
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.views.answers import CoverageView, SeriesSummary, Setup
from fpcb_stream.web.pages import TEMPLATES, standalone_policy, static_text

_STYLES = ("vendor/uPlot.min.css", "base.css", "dashboard.css")
_SCRIPTS = (
    "theme.js",
    "vendor/uPlot.iife.min.js",
    "dom.js",
    "words.js",
    "chart.js",
    "day.js",
    "figures.js",
    "period.js",
    "record.js",
    "calendar.js",
    "notices.js",
    "series.js",
    "report.js",
)
_DRAWN = {"horizon", "update_time", "forecast", "bands", "method", "history_days", "warnings"}
_DRAWN |= {"quantiles", "effects", "total", "mean", "running_total", "peak", "thresholds"}


def render_report(
    name: str,
    settings: SeriesSettings,
    readings: Readings,
    bands: Sequence[Published],
    records: Sequence[DayRecord],
) -> str:
    """The page of one series' backtest. `readings` must not be empty."""
    data = _report_data(name, settings, readings, bands, records)
    style, licence = static_text(*_STYLES), static_text("vendor/uPlot.LICENSE")
    script = Markup(f'"use strict";\n/* uPlot:\n{licence}*/\n{static_text(*_SCRIPTS)}')
    return TEMPLATES.get_template("report.html").render(
        title=name,
        policy=standalone_policy(style, script),
        style=style,
        script=script,
        data=htmlsafe_json_dumps(data, separators=(",", ":")),
    )


def _report_data(
    name: str,
    settings: SeriesSettings,
    readings: Readings,
    bands: Sequence[Published],
    records: Sequence[DayRecord],
) -> dict[str, Any]:
    calendar, aggregation = settings.calendar, settings.aggregation
    issued: dict[int, list[Fields]] = defaultdict(list)
    for band in bands:
        fields = band.json_fields()
        issued[band.day.toordinal()].append({key: fields[key] for key in fields if key in _DRAWN})
    first, last = (
        calendar.day_of(int(instant) - aggregation.shift) for instant in readings.instants[[0, -1]]
    )
    days = {}
    for day in sorted({*range(first, last + 1), *issued}):
        values = aggregation.into_slots(readings, calendar.slots(day).edges).values
        if day in issued or np.isfinite(values).any():
            times = list(map(format_instant, calendar.slots(day).starts.tolist()))
            shown = {"times": times, "values": with_nulls(values), "issued": issued.get(day, [])}
            days[str(date.fromordinal(day))] = shown
    scored = [record.day for record in records if record.reason is None]
    summary = SeriesSummary(
        series=name,
        state="live" if issued else "warming_up",
        settings=Setup.of(settings),
        today=date.fromordinal(max(scored, default=last)),
        first_day=date.fromordinal(first),
        last_day=date.fromordinal(max([last, *issued])),
        closed_through=date.fromordinal(last),
        last_reading=to_datetime(int(readings.instants[-1])),
    )
    coverage = {
        horizon: CoverageView.of(records, horizon).model_dump(mode="json")
        for horizon in range(1, settings.days_ahead + 1)
    }
    return {"summary": summary.model_dump(mode="json"), "coverage": _short(coverage), "days": _short(days)}


def _short(value: Any) -> Any:
    """Round every number to eight digits, which is more than a chart can show and halves the page."""
    if isinstance(value, dict):
        return {key: _short(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_short(inner) for inner in value]
    return float(f"{value:.8g}") if isinstance(value, float) else value
