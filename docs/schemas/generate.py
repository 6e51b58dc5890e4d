"""Write each message's JSON Schema beside this file: `python docs/schemas/generate.py`."""

import json
from pathlib import Path
from typing import get_args

from fpcb_stream.messages import Message

for model in get_args(Message):
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | model.model_json_schema(
        mode="serialization"
    )
    path = Path(__file__).with_name(f"{model.model_fields['type'].default}.json")
    path.write_text(json.dumps(schema, indent=2) + "\n", encoding="utf-8")
