"""The application."""

import threading

from fastapi import FastAPI
from fastapi.responses import JSONResponse

from fpcb_stream.store import RedisError, Store


def create_app(store: Store, stopping: threading.Event) -> FastAPI:
    app = FastAPI(docs_url=None, redoc_url=None, openapi_url=None)

    @app.get("/healthz")
    def healthz() -> JSONResponse:
        try:
            store.layout.check()
        except RedisError:
            return JSONResponse({"status": "unavailable"}, 503)
        return JSONResponse({"status": "ok"})

    return app
