"""Runs one benchmark in this checkout and in another by turns, so that the machine's load falls on both."""

import argparse
import inspect
import json
import os
import runpy
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

Figures = dict[str, float]


def add_against(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--against", type=Path, help="a checkout of another release")


def take_turns(
    rounds: Callable[..., Iterator[Figures]], arguments: tuple[int, ...], against: Path | None
) -> list[list[Figures]]:
    """Return what `rounds` yields here, and then with the other checkout's package and `service_bench`."""
    here = Path(__file__).resolve().parent
    command = [sys.executable, "-P", __file__, inspect.getfile(rounds), rounds.__name__, *map(str, arguments)]
    with ExitStack() as stack:
        children = []
        for checkout in filter(None, (here.parent, against and against.resolve())):
            path = os.pathsep.join(map(str, (checkout, checkout / "benchmarks", here)))
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            child = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, **pipes)
            children.append(stack.enter_context(child))
        turns = []
        while all(turn := [_next_round(child) for child in children]):
            turns.append(map(json.loads, turn))
    if any(child.returncode for child in children):
        sys.exit("a run has failed; its error is above")
    return [list(side) for side in zip(*turns, strict=True)]


def _next_round(child: "subprocess.Popen[str]") -> str:
    print(file=child.stdin, flush=True)
    return child.stdout.readline()


if __name__ == "__main__":
    file, name, *numbers = sys.argv[1:]
    figures = runpy.run_path(file)[name](*map(int, numbers))
    while sys.stdin.readline() and (one := next(figures, None)):
        print(json.dumps(one), flush=True)
    figures.close()
