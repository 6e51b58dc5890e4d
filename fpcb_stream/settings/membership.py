"""Which series make up each total (`sum_of`), and whether they can."""

import re
from collections.abc import Callable, Iterable, Mapping

from fpcb_stream.errors import InputError
from fpcb_stream.settings.series import SeriesSettings

_GRID_KEYS = ("timezone", "day_start", "slot_minutes")


def is_pattern(text: str) -> bool:
    """Whether a table's name, or an entry of `sum_of`, stands for many series."""
    return "*" in text or "?" in text


def name_pattern(text: str) -> re.Pattern[str]:
    """What a series pattern matches in full: `*` is any text, and `?` any one character."""
    return re.compile(re.escape(text).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)


class Membership:
    """The totals of one set of settings. A pattern matches neither the total itself nor a covariate."""

    def __init__(
        self, totals: Mapping[str, Iterable[str]], settings_of: Callable[[str], SeriesSettings]
    ) -> None:
        self._settings_of = settings_of
        self.named = {
            total: {one for one in entries if not is_pattern(one)} for total, entries in totals.items()
        }
        self._patterns = {
            total: [name_pattern(one) for one in entries if is_pattern(one)]
            for total, entries in totals.items()
        }

    def totals_of(self, name: str) -> list[str]:
        """The totals that this series is a member of."""
        return [total for total in self.named if self._holds(total, name)]

    def members_of(self, total: str, names: Iterable[str]) -> list[str]:
        """Those of these series that are members, sorted. Raise InputError if one cannot be."""
        members = sorted(name for name in set(names) if self._holds(total, name))
        for member in members:
            self._check_grid(total, member)
        return members

    def check(self, total: str, known: Iterable[str]) -> None:
        """Raise InputError for a cycle through this total, or a member among `known` that cannot be one."""
        paths, reached = [[total]], set[str]()
        for path in paths:
            for inner in self.named:
                if self._holds(path[-1], inner) and inner not in reached:
                    if inner == total:
                        cycle = " > ".join(map(repr, [*path, total]))
                        raise InputError(f"series.{total}.sum_of: a total cannot be part of itself: {cycle}")
                    reached.add(inner)
                    paths.append([*path, inner])
        self.members_of(total, [*known, *self.named[total]])

    def _holds(self, total: str, name: str) -> bool:
        if name in self.named[total]:
            return True
        matches = name != total and any(pattern.fullmatch(name) for pattern in self._patterns[total])
        return matches and self._settings_of(name).role == "target"

    def _check_grid(self, total: str, member: str) -> None:
        own, other = self._settings_of(total), self._settings_of(member)
        problem = f"series.{total}.sum_of: the member {member!r}"
        if other.role == "covariate":
            raise InputError(f"{problem} is a covariate, which has no daily curves")
        for key in _GRID_KEYS:
            if getattr(own, key) != getattr(other, key):
                raise InputError(
                    f"{problem} has {key} = {getattr(other, key)}, and the total has {getattr(own, key)}"
                )
        wanted, given = own.calendar.grid_span, other.calendar.grid_span
        if given.start > wanted.start or given.stop < wanted.stop:
            raise InputError(f"{problem} has shorter hours than the total")
