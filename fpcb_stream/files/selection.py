"""`--where` and `--table`: the choice of rows, and of one among a file's tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Generic, TypeVar

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells.vocabulary import words
from fpcb_stream.files.options import FileOptions
from fpcb_stream.files.table import listing, quote, strip

_Content = TypeVar("_Content")
_TABLES_LISTED = 8


@dataclass(frozen=True)
class Condition:
    """What `--where` asks of one column or label: that it match any of the patterns."""

    name: str
    patterns: tuple[str, ...]

    def matches(self, cell: str) -> bool:
        """Case is ignored. Only `*` and `?` are special, as labels often hold brackets.

        >>> Condition("register", ("offtake * [kWh]",)).matches("Offtake Night [kWh]")
        True
        """
        text = strip(cell).casefold()
        return any(fnmatchcase(text, pattern.casefold().replace("[", "[[]")) for pattern in self.patterns)

    def unmatched(self, found: Iterable[str]) -> InputError:
        wanted = " or ".join(map(quote, self.patterns))
        return InputError(f"--where: {quote(self.name)} is never {wanted}; it has {listing(found)}")


def conditions(options: FileOptions) -> list[Condition]:
    patterns = defaultdict[str, list[str]](list)
    for text in options.where:
        name, equals, pattern = text.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"--where takes COLUMN=PATTERN, such as room=kitchen, not {quote(text)}")
        patterns[strip(name)].append(strip(pattern))
    return [Condition(name, tuple(texts)) for name, texts in patterns.items()]


@dataclass(frozen=True)
class Part(Generic[_Content]):
    """One of the tables that a file or an archive holds, with the labels that apply to all its rows."""

    title: str
    content: _Content
    labels: Mapping[str, str] = field(default_factory=dict)


class Selection:
    """Chooses among tables. They may be nested, and `--table` counts in the outermost place with several."""

    def __init__(self, options: FileOptions) -> None:
        self.number = options.table  # None once it has been used
        self._conditions = conditions(options)
        self._series_columns = options.series_column.split(",") if options.series_column else []

    def one(self, parts: Sequence[Part[_Content]], what: str, other_way: str = "") -> Part[_Content]:
        """The only part, or that of `--table`. `what` and `other_way` are for the error."""
        if len(parts) == 1:
            return parts[0]
        if self.number is None:
            raise InputError(f"has several {what} ({numbered(parts)}); choose one with --table N{other_way}")
        return self.take(parts)

    def take(self, parts: Sequence[Part[_Content]]) -> Part[_Content]:
        """The part of `--table`."""
        number, self.number = self.number or 0, None
        if not 1 <= number <= len(parts):
            raise InputError(f"--table: there is no table {number}, only {numbered(parts)}")
        return parts[number - 1]

    def labelled(self, parts: Sequence[Part[_Content]]) -> tuple[list[Part[_Content]], list[str]]:
        """The parts that the flags choose, and the labels that the flags name, which rows need as columns.

        Several are chosen only if `--series-column` names labels that tell them all apart.
        """
        keys = list(dict.fromkeys(key for part in parts for key in part.labels))
        chosen = [self.take(parts)] if self.number is not None and len(parts) > 1 else list(parts)
        filtered = []
        for condition in self._conditions:
            for key in _named(keys, condition.name):
                found = dict.fromkeys(part.labels.get(key, "") for part in chosen)
                if not (chosen := [part for part in chosen if condition.matches(part.labels.get(key, ""))]):
                    raise condition.unmatched(found)
                filtered.append(key)
        naming = [key for name in self._series_columns for key in _named(keys, name)]
        if len({tuple(part.labels.get(key) for key in naming) for part in chosen}) < len(chosen):
            varying = [key for key in keys if len({part.labels.get(key) for part in chosen}) > 1]
            best = max(varying, key=lambda key: len({part.labels.get(key) for part in chosen}), default="")
            example = quote(f"{best}={chosen[0].labels.get(best, '')}")
            ways = f" or --where {example}, or read them all with --series-column" if varying else ""
            self.one(parts, "tables", ways)
        return chosen, list(dict.fromkeys(filtered + naming))


class FirstTable(Selection):
    """A selection that takes the first table wherever there are several."""

    def __init__(self) -> None:
        super().__init__(FileOptions(table=1))

    def take(self, parts: Sequence[Part[_Content]]) -> Part[_Content]:
        return parts[0]


def numbered(parts: Sequence[Part[_Content]]) -> str:
    """List parts for a message, each by its number and the labels that set it apart, or else its title."""
    shown = parts[:_TABLES_LISTED]
    texts = (
        " ".join(f"{k}={v}" for k, v in part.labels.items() if any(p.labels.get(k) != v for p in shown))
        or part.title
        for part in shown
    )
    more = f", ... up to {len(parts):,}" if len(parts) > len(shown) else ""
    return ", ".join(f"{number}: {quote(text)}" for number, text in enumerate(texts, 1)) + more


def _named(keys: list[str], name: str) -> list[str]:
    """The one label that a flag means, if any."""
    return [name] if name in keys else [key for key in keys if words(key) == words(name)][:1]
