"""Messages put straight on the output streams, for the tests of those who read them."""

from fpcb_stream.messages import STREAM_OF_TYPE, AlertMessage, BandMessage
from fpcb_stream.store import Store

_ISSUED = "2026-03-01T00:00:05Z"


def band(series, day=1, horizon=1, slots=1):
    return BandMessage(
        id=f"{series}/2026-03-{day:02}/{horizon}",
        series=series,
        issued_at=_ISSUED,
        day=f"2026-03-{day:02}",
        horizon=horizon,
        timezone="UTC",
        data_through="2026-02-28",
        times=["2026-03-01T00:00:00Z"] * slots,
        forecast=[2] * slots,
        bands=[{"level": 0.9, "lower": [1] * slots, "upper": [3] * slots, "calibrated": True}],
        method="arh-rkhs+mes",
        history_days=30,
        warnings=[],
    )


def alert(series, day=1):
    key = f"{series}/stale/2026-03-{day:02}"
    return AlertMessage(
        id=f"{key}/firing",
        key=key,
        series=series,
        issued_at=_ISSUED,
        kind="stale",
        state="firing",
        summary="Silent",
    )


def publish(settings, *messages, latest=True, stream=True):
    """As the worker does: the hash of latest bands first, then the stream."""
    store = Store(settings)
    keys, pipeline = store.layout.keys, store.layout.connection.pipeline()
    for message in messages:
        text = message.model_dump_json()
        if latest and message.type == "band":
            pipeline.sadd(keys.registry, message.series)
            pipeline.hset(keys.series(message.series, "latest"), message.horizon, text)
        if stream:
            pipeline.xadd(keys.stream(STREAM_OF_TYPE[message.type]), {"series": message.series, "json": text})
    pipeline.execute()
    store.close()
