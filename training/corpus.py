"""Reads a folder of series into daily curves."""

import csv
import gzip
import tomllib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from fpcb_stream.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Series:
    """Daily curves, and what is known of where they come from."""

    name: str
    curves: FloatArray  # (days, slots), NaN where unobserved
    first_day: int  # an ordinal; under 8 where the dates are not real, and give only the weekday
    slot_minutes: int
    lower_limit: float | None = None
    upper_limit: float | None = None
    source: str = ""
    kind: str = ""
    country: str = ""
    group: str = ""  # joins a load with its weather
    covariates: tuple[str, ...] = ()  # the names of the series that help to forecast it

    def days(self, first_day: int, count: int) -> FloatArray:
        """The curves of these days, NaN where the series has none."""
        rows = np.arange(count) + first_day - self.first_day
        inside = (rows >= 0) & (rows < len(self.curves))
        return np.where(inside[:, None], self.curves[rows % len(self.curves)], np.nan)


def read_corpus(folder: Path) -> list[Series]:
    """The series that `series.toml` names, each from `NAME.csv` or `NAME.csv.gz`. `index.csv` is optional."""
    index = {}
    if (folder / "index.csv").exists():
        with (folder / "index.csv").open() as file:
            index = {row["name"]: row for row in csv.DictReader(file)}
    corpus = []
    for name, settings in tomllib.loads((folder / "series.toml").read_text())["series"].items():
        minutes, zone = settings.get("slot_minutes", 30), ZoneInfo(settings.get("timezone", "UTC"))
        first_day, curves = _read_curves(folder, name, minutes, zone)
        facts = {key: index.get(name, {}).get(key, "") for key in ("source", "kind", "country", "group")}
        facts["covariates"] = tuple(index.get(name, {}).get("covariates", "").split())
        corpus.append(Series(name, curves, first_day, minutes, settings.get("lower_limit"), **facts))
    return corpus


def _read_curves(folder: Path, name: str, minutes: int, zone: ZoneInfo) -> tuple[int, FloatArray]:
    plain = folder / f"{name}.csv"
    with plain.open() if plain.exists() else gzip.open(f"{plain}.gz", "rt") as file:
        rows = [(time, value) for time, value in list(csv.reader(file))[1:] if value]
    times = [datetime.fromisoformat(time).astimezone(zone) for time, _ in rows]
    days = np.array([time.toordinal() for time in times])
    slots = np.array([(60 * time.hour + time.minute) // minutes for time in times])
    curves = np.full((days.max() - days.min() + 1, 1440 // minutes), np.nan)
    curves[days - days.min(), slots] = [float(value) for _, value in rows]
    return int(days.min()), curves
