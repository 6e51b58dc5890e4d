"""Fails if pytest's JUnit report holds a skipped test: in CI, a skip means that something is missing."""

import sys
from xml.etree import ElementTree

try:
    report = ElementTree.parse(sys.argv[1])
except ElementTree.ParseError:
    sys.exit("error: pytest wrote no report")

skipped = [
    f"  {case.get('classname')} {case.get('name')}: {skip.get('message')}"
    for case in report.iter("testcase")
    for skip in case.iter("skipped")
    if skip.get("type") != "pytest.xfail"
]
if skipped:
    sys.exit("\n".join(["error: no test may be skipped in CI, and these were:", *skipped]))
