"""The tables of docs/paper.md, as Markdown, from the folders that `fpcb-stream study --out` wrote."""

import argparse
import csv
from itertools import groupby
from pathlib import Path


def figure(row: dict[str, str], metric: str, digits: int = 2) -> str:
    error, paper = row.get(f"{metric}_se"), row[f"published_{metric}"]
    ours = f"{float(row[metric]):.{digits}f}" + (f"±{float(error):.{digits}f}" if error else "")
    return ours + (f" ({float(paper):.{digits}f})" if paper else "")


def table(rows: list[dict[str, str]]) -> str:
    # The simulated amplitudes have such long tails that the paper plots their medians.
    width = "median_amplitude" if any(row["published_median_amplitude"] for row in rows) else "amplitude"
    lines = [
        "| N | Band | Days 0.8 | Days 0.9 | Days 0.95 | Slots 0.9 | Width 0.8 | Width 0.9 | Width 0.95 |",
        "|--:|---|---|---|---|---|---|---|---|",
    ]
    for (size, method), group in groupby(rows, lambda row: (row["size"], row["method"])):
        levels = list(group)
        cells = [size, method.removeprefix("arh-rkhs+"), *(figure(row, "coverage") for row in levels)]
        cells += [figure(levels[1], "pointwise"), *(figure(row, width, 2) for row in levels)]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    for folder in parser.parse_args().folders:
        for file in folder.glob("*-bands.csv"):
            with file.open(encoding="utf-8") as lines:
                for setting, rows in groupby(csv.DictReader(lines), lambda row: row["setting"]):
                    print(f"### {setting}\n\n{table(list(rows))}\n")


if __name__ == "__main__":
    main()
