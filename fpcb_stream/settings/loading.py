"""Settings from a file, the environment and flags, in rising order of precedence."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fpcb_stream.errors import InputError
from fpcb_stream.settings.root import Settings, validate_settings

_PREFIX = "FPCB_"
_TABLES = ("limits", "retention", "archive", "web", "mqtt", "prometheus", "alerts")


def load_settings(path: str | Path | None = None, **overrides: Any) -> Settings:
    """Read `path` (or `FPCB_CONFIG`; neither is needed), then `FPCB_*`, then the overrides that are set."""
    path = path or os.environ.get(f"{_PREFIX}CONFIG")
    keys = _read(Path(path)) if path else {}
    _apply_environment(keys, os.environ)
    keys |= {key: value for key, value in overrides.items() if value is not None}
    try:
        return validate_settings(keys)
    except InputError as error:
        raise InputError(f"bad settings: {error}") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}") from None
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _apply_environment(keys: dict[str, Any], environment: Mapping[str, str]) -> None:
    # Other FPCB_ names are let be: orchestrators make them up from service names.
    for variable, value in environment.items():
        if not variable.startswith(_PREFIX) or not value:
            continue
        key, _, inner = variable.removeprefix(_PREFIX).lower().partition("__")
        if inner and key in _TABLES and isinstance(keys.setdefault(key, {}), dict):
            keys[key][inner] = value
        elif not inner and key in Settings.model_fields:
            keys[key] = value
