"""Train the band's network on a folder of series, and write its weights into the package.

The same folder, seed and libraries give the same weights.
"""

import argparse
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from fpcb_stream.model.network.inference import WEIGHTS_FILE
from training.corpus import read_corpus
from training.examples import Examples, walk
from training.optimise import Pool, train
from training.runs import Run, plan_runs, plan_simulated_runs

VARIED_DAYS, STEPS = 450_000, 24_000
# A second, shorter round adds more simulations, among them changes of noise and level, and its weights are
# averaged with the first's, so that they keep what it learned of real series.
_LATER_DAYS_SHARE, _LATER_STEPS_SHARE = 0.12, 1 / 6


def examples_of(run: Run, file: Path | None) -> tuple[Run, list[Examples]]:
    """From the file if it has them. They take nearly as long to make as the training does."""
    if file and file.exists():
        with np.load(file) as saved:
            arrays, count = list(saved.values()), len(Examples._fields)
        return run, [Examples(*arrays[start : start + count]) for start in range(0, len(arrays), count)]
    parts = list(walk(run))
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        np.savez(partial := file.with_suffix(".partial.npz"), *(array for part in parts for array in part))
        partial.replace(file)
    return run, parts


def gather(
    runs: Iterable[Run], grids: dict[tuple[int, int], list[Examples]], cache: Path | None
) -> list[Pool]:
    """Add these runs' examples to those in `grids`, by their slots and minutes, and return them all."""
    walks = Parallel(-1, return_as="generator", max_nbytes=None)(
        delayed(examples_of)(run, cache and cache / f"{number}.npz") for number, run in enumerate(runs)
    )
    for number, (run, parts) in enumerate(walks, 1):
        for part in parts:
            grids[part.slots.shape[1], run.series.slot_minutes].append(part)
        if number % 200 == 0:
            print(f"{number} series walked", flush=True)
    return [Pool(grids[grid], grid[1] / 60) for grid in sorted(grids)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("folder", type=Path, help="NAME.csv.gz files, their series.toml and their index.csv")
    parser.add_argument("--out", type=Path, default=WEIGHTS_FILE, help="default: the package's own weights")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--varied-days", type=int, default=VARIED_DAYS, help="of variations and simulations")
    parser.add_argument(
        "--cache", type=Path, help="keeps the examples; empty it when the model or the folder changes"
    )
    options = parser.parse_args()
    seed, cache, grids = options.seed, options.cache, defaultdict(list)
    latest: list[float] = []

    def report(step: int, loss: float) -> None:
        latest.append(loss)
        if step % 500 == 0:
            print(f"step {step}: loss {np.mean(latest):.3f}", flush=True)
            latest.clear()

    rng, weights = np.random.default_rng(seed), None
    rounds = (
        (plan_runs(read_corpus(options.folder), options.varied_days, rng), options.steps),
        (
            plan_simulated_runs(
                round(_LATER_DAYS_SHARE * options.varied_days), np.random.default_rng([seed, 1])
            ),
            round(_LATER_STEPS_SHARE * options.steps),
        ),
    )
    for number, (runs, steps) in enumerate(rounds):
        pools = gather(runs, grids, cache and cache / f"seed-{seed}-round-{number}")
        print(f"{sum(len(pool.chances) for pool in pools):,} examples on {len(pools)} grids", flush=True)
        trained = train(pools, steps, seed + number, report, weights)
        weights = {name: (weights[name] + trained[name]) / 2 for name in trained} if weights else trained
    np.savez(options.out, **weights)
    print(f"wrote {options.out}, SHA-256 {hashlib.sha256(options.out.read_bytes()).hexdigest()}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
