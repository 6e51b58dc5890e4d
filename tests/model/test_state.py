"""A forecaster gives the same bands in any batch, and after being stored."""

import copy
import hashlib

import pytest

from fpcb_stream.model.head import MODEL_VERSION
from fpcb_stream.model.network.inference import WEIGHTS_FILE
from fpcb_stream.store.format.codec import encode
from tests.model.curves import ordinary_days, plain_context, restarted, state_of, walk

# New weights need a new version, or stored calibrations would be used with a network that did not make them.
WEIGHTS = {3: "2359848eb3cebd4d40e5ecfd7562b4be9658ae6e5ab7ee5632beb4eea6f32c7c"}


def test_the_version_names_the_weights():
    weights = WEIGHTS_FILE.read_bytes()

    assert hashlib.sha256(weights).hexdigest() == WEIGHTS[MODEL_VERSION]
    assert len(weights) < 1_000_000


@pytest.fixture(scope="module")
def fleet():
    """64 forecasters of several grids, settings and ages, each with its next two days."""
    settings = [{}, {"levels": (0.5, 0.99)}, {"thresholds": (25.0,)}, {"transform": "auto"}, {"band": "gp"}]
    members = []
    for index in range(16):
        curves = ordinary_days(10 + index, index)[:, :: (1, 1, 2, 24)[index % 4]]
        members.append((walk(curves[:-2], bootstrap=50, **settings[index % 5])[0], curves[-2:]))
    return members * 4


def lived(fleet, size):
    """All that each series puts out and stores over two days, in batches of this size."""
    results = []
    for start in range(0, len(fleet), size):
        batch = [(copy.deepcopy(forecaster), curves) for forecaster, curves in fleet[start : start + size]]
        forecasters, bands = [forecaster for forecaster, _ in batch], []
        for day in range(2):
            bands.append([each.issue([plain_context(len(each.history))]) for each in forecasters])
            for each, curves in batch:
                each.learn(curves[day])
        results += [(encode(days), state_of(each)) for each, *days in zip(forecasters, *bands, strict=True)]
    return results


def test_a_series_is_the_same_to_the_bit_in_any_batch(fleet):
    alone = lived(fleet[:16], 1)

    assert lived(fleet[:16], 7) == alone
    assert lived(fleet, 64) == alone * 4


def test_a_forecaster_that_is_stored_every_day_gives_the_same_bands():
    curves = ordinary_days(40)
    curves[20:] *= 1000
    curves[[12, 30], 5] = -9999e3
    whole = walk(curves[:8], thresholds=(26.0,))[0]
    stored = restarted(whole)

    for curve in curves[8:]:
        for forecaster in (whole, stored):
            forecaster.learn(curve)
        assert encode(stored.forecast()) == encode(whole.forecast())
        stored = restarted(stored)


def test_samples_change_nothing_and_lie_about_the_band():
    forecaster = walk(ordinary_days(60))[0]
    before = state_of(forecaster)

    samples, later = forecaster.samples(), forecaster.samples(3)

    assert state_of(forecaster) == before
    band = forecaster.forecast()
    assert samples.shape == later.shape == (200, 24)
    assert 0.7 < ((band.lower[1] <= samples) & (samples <= band.upper[1])).all(axis=1).mean() < 0.99
