"""Time zone rules, from the newer of the system's files and the `tzdata` package.

Python prefers the system's, however old they are. Days would then begin an hour wrong wherever the rules
have changed since, and two hosts could disagree. So importing this module puts the package first on
`zoneinfo`'s search path, unless the system's files say that they are as new.
"""

import re
import zoneinfo
from functools import cache
from pathlib import Path

import tzdata  # type: ignore[import-untyped]

_PACKAGE = Path(tzdata.__file__).with_name("zoneinfo")
_RELEASE = re.compile(r"(?:# version )?(\d{4}[a-z]+)")


def _release_in(folder: Path) -> str | None:
    """The IANA release, such as `2026a`, that a folder of zone files says it holds."""
    for name in ("tzdata.zi", "+VERSION"):  # Linux has the first, macOS the second
        try:
            with (folder / name).open(encoding="ascii", errors="replace") as file:
                if found := _RELEASE.match(file.readline()):
                    return found[1]
        except OSError:
            continue
    return None


def _use_newer_rules() -> str:
    packaged: str = tzdata.IANA_VERSION
    folders = [Path(folder) for folder in zoneinfo.TZPATH if Path(folder).is_dir()]
    system = _release_in(folders[0]) if folders else None
    if system is not None and system >= packaged:
        return system
    zoneinfo.reset_tzpath([_PACKAGE.absolute(), *zoneinfo.TZPATH])
    return packaged


_VERSION = _use_newer_rules()


def zone_data_version() -> str:
    """The IANA release of the rules that this process uses, such as `2026a`."""
    return _VERSION


@cache
def load_zone(name: str) -> zoneinfo.ZoneInfo:
    """A zone by its IANA name, read afresh in case `zoneinfo` cached older rules before this import."""
    return zoneinfo.ZoneInfo.no_cache(name)
