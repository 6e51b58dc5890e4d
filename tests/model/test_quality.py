"""The band score on fixed simulated series, which fails if a change makes the default 3% worse."""

import numpy as np
import pytest

from tests.model.curves import SLOTS, ordinary_days, score, walk

DAYS, YOUNG, GROWN = 200, range(7, 42), range(42, 200)
HOURS = np.arange(SLOTS)


def spells(rng, memory):
    """A daily value of about unit variance that changes slowly."""
    fading = memory ** np.arange(60)
    return np.convolve(rng.normal(size=DAYS), fading / np.linalg.norm(fading))[:DAYS, None]


def weather(rng):
    """Calm and stormy spells."""
    noise = np.convolve(rng.normal(size=DAYS * SLOTS), 0.95 ** np.arange(100))[: DAYS * SLOTS]
    return (
        10
        - 4 * np.cos(HOURS * np.pi / 12)
        + 0.3 * np.exp(0.6 * spells(rng, 0.9)) * noise.reshape(DAYS, SLOTS)
    )


def shop(rng):
    """Counts, whose noise is larger when it is busy, and which is quiet at weekends."""
    busy = np.exp(-((HOURS - 13) ** 2) / 18) * np.where(np.arange(DAYS) % 7 < 5, 200, 30)[:, None]
    return rng.poisson((1 + busy) * np.exp(0.15 * spells(rng, 0.7))).astype(float)


def panels(rng):
    """Bounded by a clear sky."""
    clouds = 1 / (1 + np.exp(1 - 2 * spells(rng, 0.4) - 0.5 * rng.normal(size=(DAYS, SLOTS))))
    return np.maximum(-np.cos(HOURS * np.pi / 12), 0) * (1 - 0.8 * clouds)


def home(rng):
    """Skewed upwards, most of all in the evening."""
    return 0.2 + rng.gamma(0.5, 0.1 + np.exp(-((HOURS - 19) ** 2) / 8), size=(DAYS, SLOTS))


# The scores when young and when grown. Lower them when the model improves, and never raise them.
SERIES = {
    "ordinary": (lambda rng: ordinary_days(DAYS), None, (4.79, 4.1)),
    "weather": (weather, None, (17.83, 6.881)),
    "shop": (shop, 0, (79.1, 55.48)),
    "panels": (panels, 0, (0.301, 0.2888)),
    "home": (home, 0, (3.97, 2.33)),
}


@pytest.mark.parametrize("name", SERIES)
def test_the_band_is_no_worse_than_it_was(name):
    simulate, lower_limit, expected = SERIES[name]
    curves = simulate(np.random.default_rng(0))

    bands = walk(curves, lower_limit=lower_limit, warmup_days=7)[1]

    scores = [score(bands, curves, rows) for rows in (YOUNG, GROWN)]
    assert (np.divide(scores, expected) < 1.025).all(), f"{name} scores {scores[0]:.4g}, {scores[1]:.4g}"
