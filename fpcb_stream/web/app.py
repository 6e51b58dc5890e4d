"""The web application: its middleware, its routers, and the routes for health and metrics."""

import mimetypes
import threading
from functools import cache
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import FastAPI, Query, Response
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import generate_latest
from starlette.middleware.gzip import GZipMiddleware

from fpcb_stream.archive.lookup import ArchiveLookup, OptionalArchive
from fpcb_stream.clock import Clock, wall_clock
from fpcb_stream.connectors.prometheus.exposition import BandExposition
from fpcb_stream.errors import ServiceError
from fpcb_stream.store import RedisError, Store
from fpcb_stream.views.answers import Problem
from fpcb_stream.views.health import missing_roles
from fpcb_stream.views.metrics import ServiceCollector
from fpcb_stream.views.ranking import RankingCache
from fpcb_stream.web.api import series_routes, service_routes, table_routes
from fpcb_stream.web.events import EventHub
from fpcb_stream.web.guard import Guard
from fpcb_stream.web.ingest.routes import ingest_routes
from fpcb_stream.web.pages import STATIC
from fpcb_stream.web.problems import answer_failures
from fpcb_stream.web.settings import settings_routes

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"

mimetypes.add_type("text/javascript", ".js")  # some systems say text/plain, which browsers will not run


def create_app(store: Store, stopping: threading.Event, clock: Clock = wall_clock) -> FastAPI:
    """Return the application. Its event streams end when `stopping` is set."""
    app = FastAPI(
        title="fpcb-stream",
        version=version("fpcb-stream"),
        docs_url=None,  # both of FastAPI's pages load their code from a CDN
        redoc_url=None,
        redirect_slashes=False,
        responses={"default": {"model": Problem, "description": "Why the request failed"}},
        generate_unique_id_function=lambda route: route.name,
    )
    app.add_middleware(GZipMiddleware, compresslevel=3)
    app.add_middleware(Guard, web=store.layout.settings.web)
    answer_failures(app, store)
    ranking, exposition = RankingCache(store, clock), BandExposition(store)
    archive = OptionalArchive(ArchiveLookup(store))
    app.include_router(ingest_routes(store, clock))
    app.include_router(service_routes(store, archive, ranking, EventHub(store, stopping), clock))
    app.include_router(series_routes(store, archive, clock))
    app.include_router(table_routes(store, archive, clock))
    app.include_router(settings_routes(store, clock))
    app.mount("/static", StaticFiles(directory=STATIC))

    @app.head("/", include_in_schema=False)
    @app.get("/", include_in_schema=False)
    def dashboard() -> FileResponse:
        return FileResponse(STATIC / "index.html")

    @app.get("/session", include_in_schema=False)
    def get_session() -> dict[str, bool]:
        """Tells the dashboard whether to offer to sign out."""
        return {"signed_in": bool(store.layout.settings.web.token)}

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", tags=["service"])
    def get_health(
        processes: Annotated[bool, Query(description="Also need a heartbeat from each role")] = False,
    ) -> JSONResponse:
        """200 while Redis can run the service, and otherwise 503. It needs no token, so it says little."""
        try:
            store.layout.check()
            if fault := store.fault():
                return JSONResponse({"status": "unavailable", "cause": fault}, 503)
            missing = missing_roles(store, clock()) if processes else []
        except (RedisError, ServiceError):
            return JSONResponse({"status": "unavailable"}, 503)
        if missing:
            return JSONResponse({"status": "degraded", "missing": missing}, 503)
        return JSONResponse({"status": "ok"})

    @app.get("/metrics", tags=["service"], response_class=Response)
    def get_metrics() -> Response:
        """Prometheus' text format."""
        return Response(generate_latest(ServiceCollector(store, ranking, clock())), media_type=_METRICS_TYPE)

    @app.get("/metrics/bands", tags=["service"], response_class=Response)
    def get_band_metrics(
        series: Annotated[list[str] | None, Query(description="Only these names, with `*` and `?`")] = None,
    ) -> Response:
        """Each series' forecast, band and value in the current slot, in Prometheus' text format."""
        return Response(exposition.scrape(series or (), clock()), media_type=_METRICS_TYPE)

    @cache
    def describe() -> dict[str, Any]:
        """FastAPI's description with the token added. It is large, so it is made only when asked for."""
        description = FastAPI.openapi(app)
        description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        description["security"] = [{"token": []}] if store.layout.settings.web.token else []
        description["paths"]["/healthz"]["get"]["security"] = []
        return description

    app.openapi = describe  # type: ignore[method-assign]
    return app
