"""Options that many commands share."""

import functools
import logging
import sys
from collections.abc import Callable
from typing import Any

import click

from fpcb_stream.settings import load_settings

format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "json", "csv"]),
    default="table",
    show_default=True,
)


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--config` and `--redis-url`, set logging up, and pass the result as `settings`."""

    @click.option("--config", metavar="FILE", help="Settings, in TOML.")
    @click.option("--redis-url", metavar="URL", help="Left out: the private server.")
    @functools.wraps(command)
    def run(config: str | None, redis_url: str | None, **options: Any) -> None:
        settings = load_settings(config, redis_url=redis_url)
        configure_logging(settings.log_level)
        command(settings=settings, **options)

    return run


def configure_logging(level: str) -> None:
    logging.basicConfig(stream=sys.stderr, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("fpcb_stream").setLevel(level.upper())
