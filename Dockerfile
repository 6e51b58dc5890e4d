# `docker build .` makes an image that runs everything; `--target ingester`, `scheduler`, `worker`,
# `archiver` or `serve` makes one that runs a single process. They share every layer.

FROM python:3.13-slim AS build
WORKDIR /src
RUN python -m venv --without-pip /opt/venv && mkdir /data /cache
COPY pyproject.toml hatch_build.py README.md LICENSE ./
COPY fpcb_stream fpcb_stream
# The base image has no C compiler, so pip fetches one for the build, which stays out of the environment.
# For example: --build-arg PACKAGE=".[xlsx,parquet,postgres]"
ARG PACKAGE=.
RUN python -m pip --python /opt/venv/bin/python install --no-cache-dir "$PACKAGE"

FROM python:3.13-slim AS runtime
COPY --from=build /opt/venv /opt/venv
COPY --from=build --chown=10001:10001 /data /data
COPY --from=build --chown=10001:10001 /cache /cache
WORKDIR /app
COPY workers/*.py workers/
# /data holds the SQLite archive, and with no FPCB_REDIS_URL the private Redis server and its files.
# /cache is for a volume of downloaded models, where the file system is read-only.
ENV PATH=/opt/venv/bin:$PATH HOME=/data PYTHONUNBUFFERED=1
USER 10001:10001

FROM runtime AS ingester
HEALTHCHECK --timeout=20s --start-period=30s CMD ["fpcb-stream", "status", "--check", "ingester"]
CMD ["python", "workers/ingester.py"]

FROM runtime AS scheduler
HEALTHCHECK --timeout=20s --start-period=30s CMD ["fpcb-stream", "status", "--check", "scheduler"]
CMD ["python", "workers/scheduler.py"]

FROM runtime AS worker
HEALTHCHECK --timeout=20s --start-period=30s CMD ["fpcb-stream", "status", "--check", "worker"]
CMD ["python", "workers/worker.py"]

FROM runtime AS archiver
VOLUME /data
HEALTHCHECK --timeout=20s --start-period=30s CMD ["fpcb-stream", "status", "--check", "archiver"]
CMD ["python", "workers/archiver.py"]

FROM runtime AS serve
EXPOSE 8000
HEALTHCHECK --timeout=20s --start-period=30s CMD ["python", "workers/web_health.py"]
CMD ["fpcb-stream", "serve"]

# The optional connectors send no heartbeat, so they have no health check.
FROM runtime AS mqtt
CMD ["fpcb-stream", "mqtt"]

FROM runtime AS home-assistant
CMD ["fpcb-stream", "home-assistant"]

FROM runtime AS prometheus
CMD ["fpcb-stream", "prometheus"]

FROM runtime AS all
VOLUME /data
EXPOSE 8000
HEALTHCHECK --timeout=20s --start-period=60s CMD ["fpcb-stream", "status", "--check"]
CMD ["fpcb-stream", "up"]
