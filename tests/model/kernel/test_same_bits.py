"""A series' results do not depend on the cores, the threads, the memory or the series that came before."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from fpcb_stream.model import DayContext, Forecaster, ModelConfig
from fpcb_stream.store.format.codec import encode
from tests.model.curves import MONDAY, state_of

# Days and settings. BLAS shares out only large products and decompositions, so some must be large.
SERIES = [
    (380, {"slots": 96, "covariate_count": 2}),
    (100, {"slots": 288, "quantiles": (0.1, 0.5), "horizon_days": 2}),
    (9, {"slots": 7, "transform": "auto", "lower_limit": 0.0}),
]


def digest(days, settings):
    """Of all that a series puts out on its last days, and of all that it stores."""
    config, rng, outputs = ModelConfig(**settings), np.random.default_rng(days), []
    covariates = rng.normal(size=(days + 1, 2, config.slots)).cumsum(axis=2)
    curves = 100 + covariates.sum(axis=1) + rng.normal(size=(days + 1, config.slots))
    contexts = [
        DayContext(
            MONDAY + row,
            covariates=known if config.covariate_count else None,
            day_types=["match"] * (row % 9 == 0),
        )
        for row, known in enumerate(covariates)
    ]
    forecaster = Forecaster(config)
    for curve, context in zip(curves[: days - 7], contexts, strict=False):
        forecaster.history.put(curve, context)
    forecaster.refit()
    for row in range(days - 7, days):
        ahead = contexts[row : row + config.horizon_days]
        forecaster.expect_updates(band := forecaster.issue(ahead[:1]))
        outputs += [
            band,
            forecaster.issue(ahead),
            *forecaster.update_days(ahead, curves[row, : config.slots // 2]),
        ]
        forecaster.learn(curves[row], contexts[row])
    head, rows = state_of(forecaster)
    return hashlib.sha256(b"".join([encode(outputs), head, *rows])).hexdigest()


def digests_of_a_process(order, threads, **environment):
    command = [sys.executable, "-m", "tests.model.kernel.test_same_bits", *map(str, order)]
    environment |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
    output = subprocess.check_output(command, env=os.environ | environment, cwd=Path(__file__).parents[3])
    return dict(zip(order, output.split(), strict=True))


def test_results_are_the_same_to_the_bit_on_any_cores_and_in_any_order():
    alone = digests_of_a_process([0, 1, 2], threads=1)

    # MALLOC_PERTURB_ has glibc fill new memory with a pattern, which shows if any is read before it is set.
    assert digests_of_a_process([2, 1, 0], threads=8, MALLOC_PERTURB_="85") == alone


def test_a_programs_own_blas_threads_are_given_back():
    with threadpool_limits(2):
        before = threadpool_info()

        digest(*SERIES[2])

        assert all(library in threadpool_info() for library in before)


if __name__ == "__main__":
    if os.environ["OMP_NUM_THREADS"] == "1" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print(*(digest(*SERIES[int(index)]) for index in sys.argv[1:]))
