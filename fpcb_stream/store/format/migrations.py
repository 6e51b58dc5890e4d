"""A series' `state` hash, from each earlier format to the next.

A migration is done in memory whenever such a series is read, and is stored by the series' next commit. That
is one atomic write, so a kill leaves either format whole. It also changes the revision and removes the old
fields, so a process of the old format can neither commit what it holds nor read the series again.

The other keys need no rewriting: their codecs read every version.
"""

import json
from typing import Any

import numpy as np

from fpcb_stream.store.format import codec

FORMAT_1_FIELDS = (b"cursor", b"ledger", b"watch")

# Format 1 left out the keys that were at their default, and these were the defaults.
_FORMAT_1_DEFAULTS = {
    "timezone": "UTC",
    "day_start": "00:00",
    "slot_minutes": 30,
    "stamp": "start",
    "aggregate": "mean",
    "clock": "wall",
    "grace_minutes": 30,
    "levels": [0.8, 0.9, 0.95],
    "horizon_days": 1,
    "seed": 0,
    "window_days": 365,
    "warmup_days": 14,
    "bootstrap": 1000,
    "calibrate": True,
    "predictor": "arh-rkhs",
    "band": "mes",
    "preset": "default",
    "transform": "none",
    "role": "target",
    "keep_band_days": 7,
}


def from_format_1(fields: dict[bytes, bytes]) -> dict[bytes, bytes]:
    """The fields of format 2. The revision, the unpublished messages and their numbering carry over."""
    progress: dict[str, Any] = json.loads(fields[b"cursor"])
    series = _FORMAT_1_DEFAULTS | json.loads(progress.pop("settings_json"))
    progress |= {"model_version": 1, "readings_pruned": progress["closed_day"] is not None}
    job_days = []
    if job := progress["job"]:
        if job["day"] is not None:
            job_days = [{"day": job["day"], "values": np.array(job["values"], float), "revisions": []}]
        progress["unfitted_since"] = 0 if job["relearn"] else None
        progress["job"] = {
            "first_day": job["day"],
            "days": len(job_days),
            "update_times": job["update_times"] if job["in_progress"] else [],
            "was_stale": job["resumed"] or (progress["stale"] and not job["update_times"]),
        }
    offsets = json.loads(fields[b"ledger"])
    offsets |= {"sources_backfill_at": offsets.pop("covariates_backfill_at"), "incarnation": 0}
    return {field: text for field, text in fields.items() if field not in FORMAT_1_FIELDS} | {
        b"versions": b"{}",
        b"settings": json.dumps({"series": series}).encode(),
        b"progress": json.dumps(progress).encode(),
        b"offsets": json.dumps(offsets).encode(),
        b"alerts": fields.get(b"watch") or b"{}",
        b"job": bytes(codec.encode({"days": job_days})),
    }
