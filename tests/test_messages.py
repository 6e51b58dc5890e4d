import json
from pathlib import Path

import jsonschema
import pytest
from pydantic import ValidationError

from fpcb_stream.messages import STREAM_OF_TYPE, LevelBand, parse_message
from tests.inline import QUICK, instant, sensor

SCHEMAS = Path(__file__).parents[1] / "docs/schemas"


def test_every_type_of_published_message_matches_its_documented_schema(make_service):
    service = make_service(defaults=QUICK | {"clock": "data", "update_times": ["12:00"]})
    spike = instant("2026-02-20T15:00Z")
    service.feed(
        "kitchen",
        [(at, 99 if at == spike else v) for at, v in sensor("2026-01-20T00:00Z", "2026-02-22T00:00Z")],
    )

    published = [message for stream in set(STREAM_OF_TYPE.values()) for message in service.messages(stream)]
    examples = {message["type"]: message for message in published}
    assert set(examples) == set(STREAM_OF_TYPE)
    for kind, message in examples.items():
        schema = json.loads((SCHEMAS / f"{kind}.json").read_text())
        jsonschema.validate(message, schema)
        assert set(message) == set(schema["properties"]), "run docs/schemas/generate.py"


def test_a_field_from_a_later_release_is_let_be():
    alert = {
        "type": "alert",
        "id": "a",
        "key": "a",
        "series": "a",
        "kind": "stale",
        "state": "firing",
        "summary": "",
    }
    assert parse_message(json.dumps(alert | {"issued_at": "2026-03-01T00:00:00Z", "new": 1})).kind == "stale"


def test_a_band_cannot_hold_nan():
    with pytest.raises(ValidationError):
        LevelBand(level=0.9, lower=[float("nan")], upper=[1.0], calibrated=True)
