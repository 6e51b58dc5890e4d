"""The training loop."""

import multiprocessing
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection

import numpy as np
import torch
from torch import Tensor

from fpcb_stream.arrays import FloatArray
from training.examples import Examples
from training.network import batch_loss, first_weights, grid_of

# The rates were chosen by band score on the validation series, in short runs.
BATCH = 64  # days from each of two grids in a step
MUON_RATE, ADAM_RATE, WEIGHT_DECAY = 0.01, 0.003, 0.08
_WARM_STEPS, _COOLING_SHARE = 60, 0.7
_MOMENTUM = 0.95
_LATER_PACE = 0.25
WORKERS, _STEPS_APART = 2, 25
_compiled_loss = torch.compile(batch_loss, dynamic=False, options={"compile_threads": 1})

Weights = dict[str, FloatArray]


class Pool:
    """The examples on one grid, which can share a batch."""

    def __init__(self, parts: Sequence[Examples], slot_hours: float) -> None:
        *columns, chances = (np.concatenate(column) for column in zip(*parts, strict=True))
        self.columns = [torch.from_numpy(column) for column in columns]
        slots = self.columns[0].shape[1]
        self.grid, self.chances = grid_of(slots, slot_hours), np.cumsum(chances)
        self.count = max(min(BATCH, BATCH * 48 // slots), 8)
        # Compiling halves the time of a step, and takes most of a minute for each grid.
        self.compiles = (slots, slot_hours) in ((24, 1), (48, 0.5))

    def loss(self, weights: dict[str, Tensor], rng: np.random.Generator) -> Tensor:
        """The mean loss of a random batch."""
        rows = torch.from_numpy(np.searchsorted(self.chances, rng.random(self.count) * self.chances[-1]))
        batch, stretches = [column[rows] for column in self.columns], rng.standard_normal(self.count, "f")
        return (_compiled_loss if self.compiles else batch_loss)(
            weights, batch, self.grid, torch.from_numpy(stretches)
        )


def train(
    pools: Sequence[Pool],
    steps: int,
    seed: int,
    report: Callable[[int, float], None],
    start: Weights | None = None,
) -> Weights:
    """Several processes take `steps` each on batches of their own, and average their weights as they go.

    `report` is given the step and the mean loss at each averaging. The result is the same on any cores.
    From `start`, the weights of an earlier round, it goes on at a lower rate.
    """
    context, pipes, workers = multiprocessing.get_context("fork"), [], []  # a fork shares the examples
    for worker in range(WORKERS):
        ours, theirs = context.Pipe()
        workers.append(
            context.Process(target=_work, args=(pools, steps, (seed, worker), start, theirs), daemon=True)
        )
        workers[-1].start()
        theirs.close()
        pipes.append(ours)
    step = 0
    while step < steps:
        steps_done, losses_seen, each_one = zip(*(pipe.recv() for pipe in pipes), strict=True)
        step, mean = (
            steps_done[0],
            {name: np.mean([w[name] for w in each_one], axis=0) for name in each_one[0]},
        )
        for pipe in pipes:
            pipe.send(mean)
        report(step, float(np.mean(losses_seen)))
    for process in workers:
        process.join()
    return mean


def _work(
    pools: Sequence[Pool], steps: int, seeds: tuple[int, int], start: Weights | None, pipe: Connection
) -> None:
    """Muon for the hidden matrices, and AdamW for the rest."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seeds[0])
    weights = first_weights(pools[0].columns[0].shape[2], pools[0].columns[1].shape[1])
    if start:
        weights = {name: torch.tensor(start[name], requires_grad=True) for name in weights}
    rng, seen = np.random.default_rng(seeds), []
    torch.manual_seed(rng.integers(2**32))
    hidden = {name for name, each in weights.items() if each.ndim == 2} - {"head", "linear", "positions"}
    momenta = {name: torch.zeros_like(weights[name]) for name in hidden}
    others = [each for name, each in weights.items() if name not in hidden]
    adam = torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0.02, fused=True)
    chances = np.cumsum([pool.chances[-1] for pool in pools])
    for step in range(steps):
        pace = min((step + 1) / _WARM_STEPS, 1, (steps - step) / steps / _COOLING_SHARE)
        pace *= _LATER_PACE if start else 1
        for each in weights.values():
            each.grad = None
        drawn = np.searchsorted(chances, (rng.random() + np.arange(2)) / 2 * chances[-1])
        loss = sum(pools[index].loss(weights, rng) for index in drawn)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 10, error_if_nonfinite=True)
        adam.param_groups[0]["lr"] = pace * ADAM_RATE
        adam.step()
        with torch.no_grad():
            for name, momentum in momenta.items():
                _muon_step(weights[name], momentum, pace * MUON_RATE)
            seen.append(loss.item() / 2)
            if (step + 1) % _STEPS_APART == 0 or step + 1 == steps:
                own = {name: each.detach().numpy() for name, each in weights.items()}
                pipe.send((step + 1, np.mean(seen[-_STEPS_APART:]), own))
                for name, mean in pipe.recv().items():
                    weights[name].copy_(torch.from_numpy(mean))


def _muon_step(matrix: Tensor, momentum: Tensor, rate: float) -> None:
    """Step along the momentum, made nearly orthogonal by Newton-Schulz iterations (Jordan and others, 2024).

    PyTorch's own Muon iterates in bfloat16, which most CPUs only emulate.
    """
    inputs, outputs = matrix.shape
    direction = matrix.grad.lerp(momentum.lerp_(matrix.grad, 1 - _MOMENTUM), _MOMENTUM)
    wide = direction.T if inputs > outputs else direction
    wide = wide / (wide.norm() + 1e-7)
    for _ in range(5):
        gram = wide @ wide.T
        wide = 3.4445 * wide + (2.0315 * gram @ gram - 4.775 * gram) @ wide
    matrix.mul_(1 - rate * WEIGHT_DECAY)
    matrix.sub_(wide.T if inputs > outputs else wide, alpha=rate * max(1, outputs / inputs) ** 0.5)
