"""The application."""

import threading

from fastapi import FastAPI
from fastapi.responses import JSONResponse

from fpcb_stream.service.process import Clock, wall_clock
from fpcb_stream.store import RedisError, Store
from fpcb_stream.web.guard import Guard
from fpcb_stream.web.ingest.routes import ingest_routes
from fpcb_stream.web.problems import answer_failures


def create_app(store: Store, stopping: threading.Event, clock: Clock = wall_clock) -> FastAPI:
    app = FastAPI(docs_url=None, redoc_url=None)
    app.add_middleware(Guard, web=store.layout.settings.web)
    answer_failures(app, store)
    app.include_router(ingest_routes(store, clock))

    @app.get("/healthz")
    def healthz() -> JSONResponse:
        try:
            store.layout.check()
        except RedisError:
            return JSONResponse({"status": "unavailable"}, 503)
        return JSONResponse({"status": "ok"})

    return app
