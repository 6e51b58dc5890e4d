import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import tzdata

PACKAGE = Path(tzdata.__file__).with_name("zoneinfo")
SCRIPT = """
from datetime import datetime
from zoneinfo import ZoneInfo
ZoneInfo("Asia/Tokyo")  # a program that uses the library may have loaded the zone already
from fpcb_stream.days.zones import load_zone, zone_data_version
zones = load_zone("Asia/Tokyo"), ZoneInfo("Asia/Seoul"), ZoneInfo("Only/Here")
print(zone_data_version(), *(datetime(2026, 1, 1, tzinfo=zone).strftime("%z") for zone in zones))
"""


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("tzdata.zi", "# version 2019c\n", f"{tzdata.IANA_VERSION} +0900 +0900 +0000"),
        ("README", "no release is stated\n", f"{tzdata.IANA_VERSION} +0900 +0900 +0000"),
        ("tzdata.zi", "# version 2999a-dirty\n", "2999a +0000 +0000 +0000"),
        ("+VERSION", "2999b\n", "2999b +0000 +0000 +0000"),
    ],
)
def test_the_newer_rules_are_used(tmp_path, name, text, expected):
    """The system's files, here, put every zone on UTC."""
    for zone in ("Asia/Tokyo", "Asia/Seoul", "Only/Here"):
        (tmp_path / zone).parent.mkdir(exist_ok=True)
        shutil.copy(PACKAGE / "UTC", tmp_path / zone)
    (tmp_path / name).write_text(text)
    environment = os.environ | {"PYTHONTZPATH": str(tmp_path)}

    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)

    assert printed.strip() == expected
