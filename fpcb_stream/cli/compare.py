"""The `compare` command. It stands apart because its options look for plug-ins, which is slow."""

import click

from fpcb_stream.cli.offline import history_options, jobs_option, load_histories
from fpcb_stream.cli.output import Row, note, print_rows
from fpcb_stream.model.registry import names
from fpcb_stream.offline.comparison import Candidate, Comparison
from fpcb_stream.offline.driver import Driver
from fpcb_stream.offline.histories import HistoryFiles


@click.command("compare")
@click.option("--predictor", "predictors", type=click.Choice([*names("predictor"), "all"]), multiple=True)
@click.option("--band", "bands", type=click.Choice([*names("band"), "all"]), multiple=True)
@click.option("--paper", is_flag=True, help="Also rank the method as its authors ran it.")
@click.option(
    "--days", type=click.IntRange(min=1), default=365, show_default=True, help="Days to score, at most."
)
@jobs_option
@history_options("--against", "Also rank bands around this forecast of your own.")
def compare(
    files: HistoryFiles,
    predictors: tuple[str, ...],
    bands: tuple[str, ...],
    paper: bool,
    days: int,
    driver: Driver,
    output_format: str,
) -> None:
    """Backtest methods on the last days of FILE, and rank them by band score (lower is better).

    It tries every predictor with the series' band, and every band with its predictor. With --predictor or
    --band, which may be repeated, it tries every pair of those named. With --against, days that your
    forecast does not cover are left out for every method.
    """
    (given,) = load_histories(files, several=False)
    own = Candidate.of(files.settings.for_series(given.name))  # --against does not change that
    comparison = Comparison(given, own, days)
    rows, advice = comparison.rank(comparison.candidates(predictors, bands, paper), driver)
    if output_format == "table":
        print_rows([_ranking_row(row) for row in rows], "table", f"{given.name}: {rows[0]['days']} days")
    else:
        print_rows(rows, output_format)
    note(advice)


def _ranking_row(row: Row) -> Row:
    best = row["score"] - row["behind"]
    behind = f"{row['behind'] / best:.1%}" if best else "-"
    if best and row["behind_se"]:
        behind += f" ±{row['behind_se'] / best:.1%}"
    return {
        "method": f"{row['predictor']}+{row['band']}" + (" (paper)" if row["preset"] == "paper" else ""),
        "score": row["score"],
        "behind": behind,
        "tied": row["tied"],
        "coverage": " ".join(f"{value:.2f}" for key, value in row.items() if key.startswith("coverage_")),
        "width": row["width"],
        "rmse": row["rmse"],
    }
