"""The words by which columns and months are recognised, in the languages that portals export."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from fpcb_stream.files.options import Stamp


@lru_cache(4096)
def words(name: str) -> str:
    """Lower-case words with no accents, so that spellings of one name agree.

    >>> words("startTime"), words("START_TIME"), words(" Début (h)")
    ('start time', 'start time', 'debut h')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    plain = "".join(char for char in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


class Words:
    """A set of names, given as a regular expression over `words`."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(rf"(?<!\w)(?:{pattern})(?!\w)")

    def within(self, name: str) -> bool:
        return self._pattern.search(words(name)) is not None

    def match(self, name: str) -> bool:
        return self._pattern.fullmatch(words(name)) is not None


TIME = Words(
    r"\w*(?:time|timestamp|date|datum|zeit|tijd)|(?:time|date|zeit)\w*|ts|dt|ds|t|epoch|unix|utc|mtu|day|tag"
    r"|hour|fecha|hora|heure|horodate|horodatage|jour|giorno|data|ora|dato|tid|aika|czas|start|end|period"
    r"|yy\w+|valid"
)
PLAIN_TIME = Words(r"time|time ?stamp|date ?time")
BOOKKEEPING = Words(
    r"created?|updated?|publish(?:ed)?|received|modified|issued?|inserted|exported|reported|lastchanged"
)
_START = Words(r"start\w*|\w+start|begin\w*|from|anfang|von|ab|debut|inicio|inizio|desde|van|fra|fran")
_END = Words(
    r"end|ending|ended|(?:interval|period|hour)end(?:ing)?|end(?:time|date)|ende|stop|to|until|he"
    r"|bis|fine?|hasta|tot|till?"
)
PERIOD = Words(r"\w*period[eo]?|sp|interval|half ?hour|hh|slot|quarter|tp")
SETTLEMENT = Words(r"sett(?:lement)? ?period|sp")
HOUR = Words(r"hour\w*|hr|hh|he|h|stunde|heure|hora|ora|uur")
CLOCK = Words(r"(?:decimal )?(?:hours?|hr|time)(?: of day)?|(?:uhr)?zeit|heure|hora|ora|tijd|tid")
MINUTE = Words(r"minutes?|minuto|min|mi|mn|mm")
ZONE = Words(r"time ?zone|tz|offset|zeitzone")
VALUE = Words(r"value|val|wert|valeur|valor|valore|waarde|y")
ROW_NUMBER = Words(r"|unnamed 0|index|idx|row|record|rec ?n(?:o|um|br)|no|nr|table")
POSITION = Words(r"lat(?:itude)?|lon(?:gitude)?(?: x)?|latitude y|alti(?:tude)?|elevation")
IDENTIFIER = Words(
    r"id|serial|mpan|mprn|nmi|ean|stn|account|customer|(?:site|station|meter) (?:no|nr|number|code)"
)
SERIES = Words(
    r"series|(?:series|entity|statistic|unique|item) (?:id|name)|field|topic|metric|nmi|mpan|mprn"
    r"|(?:sensor|device|meter|stations?|site)(?: ?id| name)?|stn|num poste|station abbr"
)
# These name a series only in a column of text: one of numbers called "room" may hold its temperature.
SOURCE = Words(
    r"(?:location|room|host|instance|channel|node|logger|probe|measurement|building)(?: ?id| name)?"
)
# Columns of text that describe a reading, and change within one series.
CIRCUMSTANCE = Words(
    r"\w*(?:day|week|month|season)\w*|holiday|period\w*|tariff?|tou|rate|peak|dir|direction|wind|weather"
    r"|conditions?|icon|summary|description|events?|mode|state|report type|source"
)
PAGE = Words(r"page|seite|totals?|subtotal|summe?|generated|exported|printed")
REMARK = Words(r"status|quality|flags?|notes?|comments?|remarks?|version|revision|estimated|qn|qc")
UNIT_NAME = Words(r"units?|uom|unit of measure(?:ment)?|einheit|unite|unidad|unita|eenheid|enhet")
UNIT = Words(
    r"[kmg]?(?:w|wh|va|var|varh|v|a)|deg ?[cft]?|[cfkms]|h?pa|m s|w m2|[uμm]g m3|m3|pp[mb]|utc|units?"
    r"|rn|smp|avg|tot|text|string|double|float|long|true|false|date ?time rfc3339\w*|\d+[sdn]"
    r"|yyyy.*|dd mm.*|mm dd.*|hh mm.*"
)
_DATE_PARTS = {
    "year": Words(r"year|yyyy|yy|yr|jahr|annee|ano|anno|jaar"),
    "month": Words(r"month|mm|mo|mon|monat|mois|mes|mese|maand"),
    "day": Words(r"day|dd|dy|tag|jour|dia|giorno|dag"),
    "day of year": Words(r"doy|day of year|jday|julian day"),
}
_MONTHS = (
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz maerz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)


@lru_cache(256)
def month_number(name: str) -> int:
    """From 1 to 12, or 0 for what names no single month."""
    start = words(name)
    found = [n for n, names in enumerate(_MONTHS, 1) if any(full.startswith(start) for full in names.split())]
    return found[0] if len(found) == 1 else 0


def named_stamp(name: str) -> Stamp | None:
    start, end = _START.within(name), _END.within(name)
    return None if start == end else "start" if start else "end"


def date_parts(names: Sequence[str]) -> tuple[int, ...]:
    """The columns of the year, month and day, or of the year and its day; or none."""
    year, month, day, day_of_year = (
        next((column for column, name in enumerate(names) if part.match(name)), None)
        for part in _DATE_PARTS.values()
    )
    if year is not None and month is not None and day is not None:
        return year, month, day
    return () if year is None or day_of_year is None else (year, day_of_year)
