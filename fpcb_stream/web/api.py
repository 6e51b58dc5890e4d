"""The routes that read."""

import difflib
from collections.abc import Iterable
from datetime import date
from itertools import chain, islice
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic_core import to_json
from starlette.convertors import PathConvertor, register_url_convertor

from fpcb_stream.archive.lookup import OptionalArchive
from fpcb_stream.clock import Clock
from fpcb_stream.engine.alerts.changes import ChangeRow
from fpcb_stream.messages import AlertMessage, BandMessage
from fpcb_stream.settings.membership import name_pattern
from fpcb_stream.store import Store
from fpcb_stream.views import overview
from fpcb_stream.views.answers import CoverageView, DayView, Problem, SeriesSummary
from fpcb_stream.views.changes import ChangeView, read_changes
from fpcb_stream.views.health import ServiceHealth, service_health
from fpcb_stream.views.past import SeriesPast, days_rows, history_text
from fpcb_stream.views.ranking import RankingCache
from fpcb_stream.views.series import LiveSeries, NoAnswerError, day_view
from fpcb_stream.views.tables import Grouping, Row, csv_line
from fpcb_stream.web.events import EventHub, resume_from
from fpcb_stream.web.problems import RequestError


class _AnyText(PathConvertor):
    """Matches any series name in a path, even one with a line break."""

    regex = r"[\s\S]+"


register_url_convertor("any_text", _AnyText())


async def _period(
    first: Annotated[date | None, Query(alias="from", description="The first local day")] = None,
    last: Annotated[date | None, Query(alias="to", description="The last, which is included")] = None,
) -> tuple[date, date]:
    if first and last and first > last:
        raise RequestError(400, "bad_request", "from: it is later than `to`")
    return first or date.min, last or date.max


_Period = Annotated[tuple[date, date], Depends(_period)]
_Format = Annotated[Literal["json", "csv"], Query(alias="format")]
_Day = Annotated[date | None, Query(description="A local date")]
_Horizon = Annotated[int | None, Query(ge=1, le=7)]
_MessageType = Literal["band", "coverage", "alert", "update", "update_coverage"]

_MOST_DAYS = 92
_MOST_TABLE_DAYS = 50_000
_HISTORY_TYPES = {"json": "application/json", "csv": "text/csv"}
_WAIT_SECONDS = 2  # for an archiver that is running to write what was published before the request
# Names that people try for a day or a period. Ignoring one would answer for other days than they meant.
_WORDS_FOR_DAYS = ("day", "days", "date", "from", "to", "start", "end", "since", "until", "time", "at", "on")


def series_routes(store: Store, archive: OptionalArchive, clock: Clock) -> APIRouter:
    # Every route ends in a word of its own, so a name may hold slashes and still be told from it.
    router = APIRouter(prefix="/v1/series/{name:any_text}", tags=["series"])

    async def name_of(
        name: str,
        series: Annotated[str | None, Query(description="The name, where a path cannot hold it")] = None,
    ) -> str:
        return series or name

    Name = Annotated[str, Depends(name_of)]

    def find(name: Name) -> LiveSeries:
        return LiveSeries.find(store, archive, name, clock())

    Series = Annotated[LiveSeries, Depends(find)]

    def view_day(name: str, day: date | None, horizon: int | None) -> DayView:
        if day is not None and not store.state.exists(name):  # Redis may have lost it
            view = day_view(SeriesPast(name, archive, None).day(day), horizon)
            if view.times:
                return view
        series = find(name)
        wanted = series.today if day is None else _in_range(day)
        return series.days(wanted, wanted, horizon)[0]

    @router.get("/band", response_model=BandMessage, dependencies=_takes("day", "horizon"))
    def get_band(name: Name, day: _Day = None, horizon: _Horizon = None) -> BandMessage | Response:
        """The newest band, or that of a day. If there is none, the 404's `reason` says why.

        A band that was made for a day of history, and never published, also has `"source": "hindcast"`.
        """
        if day is None:
            return find(name).latest_band(horizon or 1)
        view = view_day(name, day, horizon)
        if view.band is None:
            why = view.no_band or Problem(reason="unknown", detail="No series has this name.")
            raise NoAnswerError(why.reason, why.detail)
        if view.source == "published":
            return view.band
        return JSONResponse(view.band.model_dump(mode="json") | {"source": view.source})

    @router.get("/summary", dependencies=_takes())
    def get_summary(series: Series) -> SeriesSummary:
        """The series' state, settings and firing alerts."""
        return series.summary()

    @router.get("/day", dependencies=_takes("day", "horizon"))
    def get_day(name: Name, day: _Day = None, horizon: _Horizon = None) -> DayView:
        """A day's curve, band and intraday updates. The default is today."""
        return view_day(name, day, horizon)

    @router.get("/days", dependencies=_takes("from", "to", "horizon"))
    def get_days(
        series: Series,
        first: Annotated[date, Query(alias="from", description="The first local day")],
        last: Annotated[date, Query(alias="to", description="The last, which is included")],
        horizon: _Horizon = None,
    ) -> list[DayView]:
        """Each day of a period, as the day route gives it."""
        if not 0 <= (last - first).days < _MOST_DAYS:
            detail = f"to: the period must have 1 to {_MOST_DAYS} days; the history route gives any period"
            raise RequestError(400, "bad_request", detail)
        return series.days(_in_range(first, "from"), _in_range(last, "to"), horizon)

    @router.get(
        "/history",
        response_class=StreamingResponse,
        responses={200: {"content": {media_type: {} for media_type in _HISTORY_TYPES.values()}}},
    )
    def get_history(
        name: Name,
        wanted: _Period,
        text_format: _Format = "json",
        updates: Annotated[bool, Query(description="The updates, in place of the days' own bands")] = False,
    ) -> StreamingResponse:
        """Bands beside what happened, with a row for each slot and horizon. The default is every day.

        The header `FPCB-Archive` is `current`, `behind`, or `none` if only what Redis holds is given.
        """
        current = archive.lookup.wait_for_archiver([name], _WAIT_SECONDS)
        found = archive.lookup.find()  # a download must fail, rather than silently lack the archive's days
        past = SeriesPast.find(name, found, store, clock())
        period = past.within_span(*wanted)
        if period is None and past.span() is None:
            find(name)  # which says whether it is unknown or damaged
        headers = {"FPCB-Archive": "none" if found is None else "current" if current else "behind"}
        if text_format == "csv":
            headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{_csv_name(past, period)}"
        text = history_text(past, period, text_format, updates)
        start = list(islice(text, 2))  # so that a failure to read is still answered as one
        return StreamingResponse(chain(start, text), media_type=_HISTORY_TYPES[text_format], headers=headers)

    @router.get("/coverage", dependencies=_takes("horizon"))
    def get_coverage(series: Series, horizon: _Horizon = None) -> CoverageView:
        """Every day's outcome, coverage by window, and the hours in which the misses fall."""
        return series.coverage(horizon or 1)

    @router.get("/hindcasts", dependencies=_takes("horizon"))
    def get_hindcasts(series: Series, horizon: _Horizon = None) -> CoverageView:
        """As the coverage route, for the bands made for days of history. It is not realised coverage."""
        return series.hindcasts(horizon or 1)

    @router.get("/changes", dependencies=_takes())
    def get_series_changes(series: Series) -> list[ChangeView]:
        """The series' latest lasting changes, newest first, each in words and beside its baseline."""
        return series.changes()

    @router.get("/alerts", dependencies=_takes())
    def get_alerts(series: Series) -> list[AlertMessage]:
        """The series' latest alert messages, newest first."""
        return series.alerts()

    return router


def table_routes(store: Store, archive: OptionalArchive, clock: Clock) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["tables"], responses={200: {"content": {"text/csv": {}}}})

    def names_of(
        series: Annotated[list[str] | None, Query(description="Only these names, with `*` and `?`")] = None,
    ) -> list[str]:
        names: list[str] = []
        for wanted in series or ["*"]:
            known = [wanted] if store.state.exists(wanted) else store.state.names()
            found = list(filter(name_pattern(wanted).fullmatch, known))
            if series and not found:
                raise NoAnswerError("unknown", "No series has this name.")
            names += found
        return list(dict.fromkeys(names))

    Names = Annotated[list[str], Depends(names_of)]

    @router.get("/days", dependencies=_takes("from", "to", "by", "format"))
    def get_days_table(
        names: Names, period: _Period, by: Grouping = "day", text_format: _Format = "json"
    ) -> Response:
        """Each day's total and peak beside their forecasts, with a row for each series, day and horizon."""
        found, pasts, count = archive.lookup.find(), [], 0
        for name in names:
            pasts.append(past := SeriesPast.find(name, found, store, clock()))
            if known := past.within_span(*period):
                count += (known[1] - known[0]).days + 1
            if count > _MOST_TABLE_DAYS:
                detail = f"that is over {_MOST_TABLE_DAYS:,} days in all; narrow series, from or to"
                raise RequestError(400, "bad_request", detail)
        return _table_response(days_rows(pasts, *period, by), (), text_format)

    @router.get("/changes", dependencies=_takes("from", "to", "format"), response_model=list[ChangeRow])
    def get_changes(names: Names, period: _Period, text_format: _Format = "json") -> Response:
        """Lasting changes, largest first. Those that most of these series made together come last."""
        return _table_response(read_changes(store, names, *period).rows, ChangeRow.model_fields, text_format)

    return router


def service_routes(
    store: Store, archive: OptionalArchive, ranking: RankingCache, hub: EventHub, clock: Clock
) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["service"])

    @router.get("/status")
    def get_status() -> ServiceHealth:
        """The processes, queues and warnings, as `fpcb-stream status` gives them."""
        store.layout.check()
        return service_health(store, clock())

    @router.get("/series")
    def list_series(
        search: Annotated[str, Query(max_length=200)] = "",
        state: overview.Selection | None = None,
        offset: Annotated[int, Query(ge=0)] = 0,
        limit: Annotated[int, Query(ge=1, le=500)] = 50,
        preview: Annotated[bool, Query(description="Add today's curve and band")] = False,
    ) -> overview.Overview:
        """All series, worst first."""
        everything = ranking.get()
        chosen = overview.select(everything, search, state)
        names = [entry.series for entry in chosen[offset : offset + limit]]
        return overview.Overview(
            total=len(chosen),
            series=overview.rows(store, archive, names, preview, clock()),
            fleet=overview.fleet(store, everything),
        )

    @router.get(
        "/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}}
    )
    def follow_events(
        series: Annotated[list[str] | None, Query()] = None,
        types: Annotated[list[_MessageType] | None, Query(alias="type")] = None,
        after: Annotated[str | None, Query(description="As Last-Event-ID, which wins over it")] = None,
        last_event_id: Annotated[str | None, Header()] = None,
    ) -> StreamingResponse:
        """New messages as server-sent events, each named for its message's `type`."""
        newest, seen = hub.newest(), last_event_id or after
        positions = resume_from(seen, newest) if seen else dict(newest)
        return StreamingResponse(
            hub.stream(positions, newest, set(series or ()), set(types or ())),
            media_type="text/event-stream",
            headers={"X-Accel-Buffering": "no"},  # or nginx holds the events back
        )

    return router


def _table_response(rows: list[Row], columns: Iterable[str], text_format: str) -> Response:
    if text_format == "json":
        return Response(to_json(rows), media_type="application/json")
    lines = [rows[0] if rows else columns, *(row.values() for row in rows)]
    return Response("".join(map(csv_line, lines)), media_type="text/csv")


def _takes(*taken: str) -> list[Any]:
    """Return a check that refuses near misses of a route's parameters, and ignores unrelated ones."""

    async def check(request: Request) -> None:
        for key in request.query_params.keys() - {*taken, "series"}:
            word = key.lower()
            if word in _WORDS_FOR_DAYS or difflib.get_close_matches(word, [*taken, "series"], cutoff=0.65):
                hint = f"this route takes {', '.join(taken)}" if taken else "this route takes none"
                raise RequestError(400, "bad_request", f"{key}: there is no such parameter; {hint}")

    return [Depends(check)]


def _csv_name(past: SeriesPast, period: tuple[date, date] | None) -> str:
    """Return a percent-encoded name with the series, its days and its unit: `hall_2026-03-01_kW.csv`."""
    parts = [past.name, *map(str, dict.fromkeys(period or ())), past.unit]
    return quote("_".join(filter(None, parts)), safe="") + ".csv"


def _in_range(day: date, parameter: str = "day") -> date:
    if not 1 < day.year < 9999:  # the days on either side must exist too
        raise RequestError(400, "bad_request", f"{parameter}: the year is out of range")
    return day
