"""A pulled series' labels: the name that they give it, and how they go back out."""

import re
from collections.abc import Collection, Mapping

from fpcb_stream.errors import InputError
from fpcb_stream.settings.mqtt import PLACEHOLDER


def series_name(query_name: str, template: str | None, labels: Mapping[str, str]) -> str:
    """Fill the template in. With none, the query's name is followed by every label.

    >>> labels = {"__name__": "requests", "job": "api", "code": "200"}
    >>> series_name("rps", "rps-{job}", labels), series_name("rps", None, labels)
    ('rps-api', 'rps,code=200,job=api')
    """
    if template is None:
        pairs = [f"{label}={value}" for label, value in sorted(labels.items()) if label != "__name__"]
        return ",".join([query_name, *pairs])
    for label in PLACEHOLDER.findall(template):
        if label not in labels:
            present = ", ".join(sorted(labels)) or "none"
            raise InputError(f"the result has no label {label!r} for its series' name; it has {present}")
    return PLACEHOLDER.sub(lambda placeholder: labels[placeholder[1]], template)


def beside(labels: Mapping[str, str], reserved: Collection[str]) -> dict[str, str]:
    """The labels under names that any Prometheus takes, and that are not `reserved`.

    One that clashes gets `exported_` in front, as in a scrape.

    >>> beside({"__name__": "logs", "level": "error", "service.name": "api"}, reserved=["level"])
    {'exported_level': 'error', 'service_name': 'api'}
    """
    renamed: dict[str, str] = {}
    for label, value in sorted(labels.items()):
        if not label.startswith("__"):
            name = re.sub(r"\W|^(?=\d)", "_", label, flags=re.ASCII)
            while name in reserved or name in renamed or name.startswith("__"):
                name = f"exported_{name}"
            renamed[name] = value
    return renamed
