"""The files in static/, and what a page may load."""

import base64
import hashlib
import re
from pathlib import Path

STATIC = Path(__file__).with_name("static")

SERVED_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


def static_text(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


def fill(template: str, **parts: str) -> str:
    """Replace each `{{name}}` in one pass, so that no part's own text is taken for a placeholder."""
    return re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], static_text(template))


def inline_source(text: str) -> str:
    """The source expression that lets a content security policy allow just this inline style or script."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
