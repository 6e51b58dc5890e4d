"""The public surface as lines of text, one fact each, so that a release's lines can be kept and compared.

`python -m tests.released.surface > tests/released/surface-VERSION.txt` pins a release.
"""

import inspect
import re
import threading
import typing
from importlib import import_module

import click
from fastapi.testclient import TestClient
from pydantic import BaseModel

from fpcb_stream.cli.main import cli
from fpcb_stream.messages import Message
from fpcb_stream.settings import SeriesSettings, Settings
from fpcb_stream.store.server.private_server import PrivateServer
from fpcb_stream.web.app import create_app
from tests.inline import QUICK, InlineService, sensor

PUBLIC_MODULES = ("model", "client", "messages", "errors")
# The other members of Forecaster are documented as free to change.
FORECASTER_MEMBERS = ("__init__", "learn", "forecast", "ready")
_PROSE = ("title", "description", "summary")


def surface(service):
    """Every line, sorted. `service` is an `InlineService` with the `QUICK` defaults."""
    app = create_app(service.store, threading.Event(), lambda: service.now)
    description = app.openapi()
    lines = [*commands(), *settings_keys(Settings, "settings"), *settings_keys(SeriesSettings, "series")]
    lines += [*python_names(), *metrics(service, app)]
    for path, methods in description["paths"].items():
        for method, route in methods.items():
            parameters = {one["name"]: one for one in route.get("parameters", ())}
            lines += flatten(f"route {method} {path}", route | {"parameters": parameters})
    lines += flatten("api", description["components"]["schemas"])
    for model in typing.get_args(Message):
        lines += flatten(f"message {model.__name__}", model.model_json_schema(mode="serialization"))
    return sorted(set(lines))


def commands():
    pending = [(name, cli.get_command(None, name)) for name in cli.list_commands(None)]
    for name, command in pending:
        yield f"command {name}"
        pending += [(f"{name} {inner}", sub) for inner, sub in getattr(command, "commands", {}).items()]
        for parameter in command.params:
            argument = isinstance(parameter, click.Argument)
            for flag in [parameter.name.upper()] if argument else parameter.opts + parameter.secondary_opts:
                yield f"command {name} {flag}"
                yield from (f"command {name} {flag}={one}" for one in getattr(parameter.type, "choices", ()))


def settings_keys(model, prefix):
    for key, field in model.model_fields.items():
        yield f"{prefix}.{key}"
        kinds = [field.annotation]
        for kind in kinds:
            if typing.get_origin(kind) is typing.Literal:
                yield from (f"{prefix}.{key}={choice}" for choice in typing.get_args(kind))
            elif inspect.isclass(kind) and issubclass(kind, BaseModel):
                yield from settings_keys(kind, f"{prefix}.{key}")
            else:
                kinds += typing.get_args(kind)


def python_names():
    for short in PUBLIC_MODULES:
        module = import_module(f"fpcb_stream.{short}")
        defined = re.findall(r"^(?:class |def )?([A-Za-z]\w+)(?:\(|: | = )", inspect.getsource(module), re.M)
        for name in getattr(module, "__all__", defined):
            value = getattr(module, name)
            yield f"python {short}.{name}"
            if inspect.isfunction(value):
                yield from parameters_of(f"python {short}.{name}", value)
            elif inspect.isclass(value) and not issubclass(value, BaseModel):
                yield from members_of(f"python {short}.{name}", value)


def members_of(prefix, cls):
    yield from (f"{prefix} is a {base.__name__}" for base in cls.__mro__ if issubclass(base, Exception))
    for name, member in inspect.getmembers(cls):
        public = name == "__init__" or not name.startswith("_")
        if public and (cls.__name__ != "Forecaster" or name in FORECASTER_MEMBERS):
            yield f"{prefix}.{name}"
            if inspect.isfunction(member):
                yield from parameters_of(f"{prefix}.{name}", member)


def parameters_of(prefix, function):
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        yield f"{prefix}({name})"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{prefix}({name}) is at {position}"
        if parameter.default is not parameter.empty:
            yield f"{prefix}({name}) is optional"


def metrics(service, app):
    service.feed("kitchen", sensor("2026-02-20T00:00Z", "2026-03-01T00:00Z"))
    spiked = [(moment, value + 99) for moment, value in sensor("2026-03-02T00:00Z", "2026-03-02T01:00Z")]
    service.feed("kitchen", sensor("2026-03-01T00:00Z", "2026-03-02T00:00Z") + spiked, "2026-03-02T01:00Z")
    service.worker.beat()
    text = TestClient(app, base_url="http://localhost").get("/metrics").text
    yield from (f"metric {name} is a {kind}" for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", text, re.M))
    for name, labels in re.findall(r"^(fpcb_\w+)\{(.*)\}", text, re.M):
        yield from (f"metric {name} has {label}" for label in re.findall(r'(\w+)="', labels))


def flatten(prefix, value):
    """A line for each leaf. A list's order, and the prose, are not part of the promise."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if not (key in _PROSE and isinstance(inner, str)):
                yield from flatten(f"{prefix} {key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from flatten(prefix, inner)
    else:
        yield f"{prefix} = {value}"


if __name__ == "__main__":
    with PrivateServer() as server:
        print(*surface(InlineService(Settings(redis_url=server.url, defaults=QUICK))), sep="\n")
