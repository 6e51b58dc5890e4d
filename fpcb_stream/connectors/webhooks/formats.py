"""The body that each kind of endpoint takes. Names and units stay text in all of them."""

import html
import re
from collections.abc import Callable
from typing import Any

from fpcb_stream.connectors.webhooks.wording import Notice

# Discord refuses an embed with a longer part. The four together stay under its 6,000 for the whole.
_DISCORD_TITLE, _DISCORD_DESCRIPTION, _DISCORD_FIELD, _DISCORD_URL = 256, 2000, 256, 2048
_RED, _GREEN = 0xD92D20, 0x12A150


def as_json(notice: Notice) -> dict[str, Any]:
    return notice.alert.model_dump(mode="json") | ({"link": notice.link} if notice.link else {})


def as_slack(notice: Notice) -> dict[str, Any]:
    facts = ", ".join(f"{label}: {text}" for label, text in notice.facts.items())
    lines = [f"{notice.title}. {notice.alert.summary}", facts, notice.link]
    # Slack reads <...> as a link or a mention.
    return {"text": html.escape("\n".join(filter(None, lines)), quote=False), "mrkdwn": False}


def as_teams(notice: Notice) -> dict[str, Any]:
    """An Adaptive Card. Its text is in TextRuns, which unlike TextBlocks and FactSets read no Markdown."""

    def line(*runs: dict[str, str]) -> dict[str, Any]:
        return {"type": "RichTextBlock", "inlines": [{"type": "TextRun", **run} for run in runs]}

    colour = "attention" if notice.alert.state == "firing" else "good"
    card: dict[str, Any] = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [
            line({"text": notice.title, "weight": "bolder", "size": "medium", "color": colour}),
            line({"text": notice.alert.summary}),
            *(
                line({"text": f"{label}: ", "weight": "bolder"}, {"text": text})
                for label, text in notice.facts.items()
            ),
        ],
    }
    if notice.link:
        card["actions"] = [{"type": "Action.OpenUrl", "title": "Open the dashboard", "url": notice.link}]
    kind = "application/vnd.microsoft.card.adaptive"
    return {"type": "message", "attachments": [{"contentType": kind, "contentUrl": None, "content": card}]}


def as_discord(notice: Notice) -> dict[str, Any]:
    embed = {
        "title": _discord_text(notice.title, _DISCORD_TITLE),
        "description": _discord_text(notice.alert.summary, _DISCORD_DESCRIPTION),
        "color": _RED if notice.alert.state == "firing" else _GREEN,
        "timestamp": notice.alert.issued_at.isoformat(),
        "fields": [
            {"name": label, "value": _discord_text(text, _DISCORD_FIELD), "inline": True}
            for label, text in notice.facts.items()
        ],
    }
    if notice.link and len(notice.link) <= _DISCORD_URL:
        embed["url"] = notice.link
    return {"embeds": [embed], "allowed_mentions": {"parse": []}}


def _discord_text(text: str, limit: int) -> str:
    r"""With Markdown escaped, and cut to `limit` characters.

    >>> print(_discord_text("**a_b** [x](y) <@1>", 100), _discord_text("abc*def", 5))
    \*\*a\_b\*\* [x]\(y) \<@1> abc…
    """
    escaped = re.sub(r"[\\*_~`|<]|(?<=\])\(|^[#>-]", r"\\\g<0>", " ".join(text.split()))
    return escaped if len(escaped) <= limit else escaped[: limit - 1].rstrip("\\") + "…"


FORMATS: dict[str, Callable[[Notice], dict[str, Any]]] = {
    "json": as_json,
    "slack": as_slack,
    "teams": as_teams,
    "discord": as_discord,
}
