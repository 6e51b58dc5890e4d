"""Fails if pytest's JUnit report holds a skipped test: in CI, a skip means that something is missing.

Only the real data in ../shared cannot be installed, so a clone without it may skip the tests that need it.
"""

import sys
from pathlib import Path
from xml.etree import ElementTree

try:
    report = ElementTree.parse(sys.argv[1])
except ElementTree.ParseError:
    sys.exit("error: pytest wrote no report")

has_data = (Path(__file__).resolve().parents[2] / "shared").is_dir()
skipped = [
    f"  {case.get('classname')} {case.get('name')}: {skip.get('message')}"
    for case in report.iter("testcase")
    for skip in case.iter("skipped")
    if skip.get("type") != "pytest.xfail" and (has_data or "../shared" not in skip.get("message", ""))
]
if skipped:
    sys.exit("\n".join(["error: no test may be skipped in CI, and these were:", *skipped]))
