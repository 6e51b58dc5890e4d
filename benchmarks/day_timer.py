"""Times series-days for speed.py, through the public API alone, so that it runs on any release.

It learns the curves of a .npy file for 400 days. Then, for each number that it reads, it lives through that
many more and prints the CPU milliseconds of one.
"""

import sys
import time
from itertools import cycle

import numpy as np
from threadpoolctl import threadpool_limits

from fpcb_stream.model import Forecaster, ModelConfig


def main() -> None:
    curves = np.load(sys.argv[1])
    forecaster, days = Forecaster(ModelConfig(slots=curves.shape[1])), cycle(curves)
    for _ in range(400):
        forecaster.learn(next(days))
    for line in sys.stdin:
        start = time.process_time()
        for _ in range(int(line)):
            forecaster.forecast()
            forecaster.learn(next(days))
        print(1000 * (time.process_time() - start) / int(line), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
