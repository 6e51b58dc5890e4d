"""An alert in words, for the formats that people read."""

import re
from typing import Any, NamedTuple

from fpcb_stream.connectors.links import dashboard_link
from fpcb_stream.messages import AlertMessage


class Notice(NamedTuple):
    """What a person needs in order to act on an alert. It is all plain text, which each format escapes."""

    alert: AlertMessage
    title: str
    facts: dict[str, str]  # by label, such as "Value"
    link: str | None


def notice_of(alert: AlertMessage, public_url: str | None) -> Notice:
    if alert.kind == "fleet_drift":
        return Notice(alert, f"[{alert.state}] {alert.kind}", {}, dashboard_link(public_url))
    link = dashboard_link(public_url, alert.series, _day(alert))
    return Notice(alert, f"[{alert.state}] {alert.series}: {alert.kind}", _facts(alert), link)


def _day(alert: AlertMessage) -> str | None:
    """The day on which the episode began, which its key holds."""
    found = re.search(r"\d{4}-\d\d-\d\d", alert.key.removeprefix(alert.series))
    return found[0] if found else None


def _facts(alert: AlertMessage) -> dict[str, str]:
    details = alert.details
    numbers = {key: value for key, value in details.items() if isinstance(value, int | float)}
    edge = {"above": "upper", "below": "lower"}.get(str(details.get("side")))
    amounts = {"Threshold" if alert.kind == "threshold_risk" else "Value": numbers.get("value")}
    if edge is not None:
        amounts[f"{edge.capitalize()} edge"] = numbers.get(edge)
    known = {label: amount for label, amount in amounts.items() if amount is not None}
    texts = _distinct(list(known.values()))
    facts = {label: _with_unit(text, details) for label, text in zip(known, texts, strict=True)}
    if "probability" in numbers:
        facts["Chance"] = f"{numbers['probability']:.0%}"
    if "minutes" in numbers:
        facts["Outside for"] = _duration(numbers["minutes"])
    return facts


def _with_unit(text: str, details: dict[str, Any]) -> str:
    return f"{text} {details.get('unit') or ''}".rstrip()


def _distinct(amounts: list[float]) -> list[str]:
    """Four significant digits, or as many as it takes to tell a value from its edge.

    >>> _distinct([0.912345, 0.58]), _distinct([101325.2, 101324.9]), _distinct([2.5e9])
    (['0.9123', '0.58'], ['101,325.2', '101,324.9'], ['2,500,000,000'])
    """
    for digits in range(4, 18):
        texts = [f"{x:,.0f}" if abs(x) >= 10 ** (digits - 1) else f"{x:,.{digits}g}" for x in amounts]
        if len(set(texts)) == len(set(amounts)):
            break
    return texts


def _duration(minutes: float) -> str:
    """
    >>> [_duration(minutes) for minutes in (30, 60, 210)]
    ['30 min', '1 h', '3 h 30 min']
    """
    hours, rest = divmod(round(minutes), 60)
    return " ".join([f"{hours} h"] * (hours > 0) + [f"{rest} min"] * (rest > 0 or hours == 0))
