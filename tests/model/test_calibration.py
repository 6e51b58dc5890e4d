import numpy as np
import pytest

from fpcb_stream.model.calibration import is_calibrated, needed_stretch, stretch, track_band
from fpcb_stream.model.head import IssuedBand, Track
from fpcb_stream.paper.study.simulators import LinearProcess
from tests.model.curves import coverage, ordinary_days, walk

LEVELS = np.array([0.8, 0.9, 0.95])


def calibrate(curves):
    """Which levels end up calibrated, and each day's band."""
    scores, issued = np.empty((len(curves), len(LEVELS)), np.float32), []
    track, zeros = Track.new(len(LEVELS)), np.zeros(curves.shape[1])
    for day, curve in enumerate(curves):
        sides = np.full((2, len(LEVELS), len(zeros)), 2.5)
        below, above = sides * stretch(LEVELS, scores[:day], track)[0][:, None]
        issued.append(IssuedBand(zeros, sides, np.ones((2, 2, 1, len(zeros))), -below, above))
        scores[day] = needed_stretch(issued[-1], curve, curve)
        track_band(LEVELS, track, issued[-1], curve)
    return is_calibrated(tuple(LEVELS), len(scores)), issued


@pytest.mark.parametrize(("operator", "noise"), [("gaussian", "wiener"), ("asymmetric", "exponential")])
def test_coverage_holds_on_simulated_arh_data(operator, noise):
    curves = LinearProcess(operator, noise).simulate(660, np.random.default_rng(0))[:, 2::4]
    days = range(60, len(curves))

    covered = coverage(walk(curves)[1], curves, days)

    assert (np.abs(covered - LEVELS) < 2 * np.sqrt(LEVELS * (1 - LEVELS) / len(days))).all()


def test_coverage_holds_while_the_errors_keep_growing():
    curves = np.random.default_rng(0).normal(size=(2000, 7)) * 1.0005 ** np.arange(2000)[:, None]

    covered = [
        (np.abs(curve) <= band.upper).all(axis=1)
        for band, curve in zip(calibrate(curves)[1], curves, strict=True)
    ]

    np.testing.assert_allclose(np.mean(covered, axis=0), LEVELS, atol=0.01)


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        (3, (False, False, False)),
        (4, (True, False, False)),
        (18, (True, True, False)),
        (19, (True, True, True)),
    ],
)
def test_a_level_is_calibrated_once_its_quantile_exists(days, expected):
    assert calibrate(np.ones((days, 3)))[0] == expected


def test_one_wild_day_does_not_blow_up_a_young_band():
    curves = np.random.default_rng(0).normal(size=(22, 7))
    curves[20, 3] = 1e9

    *_, before, after = calibrate(curves)[1]

    assert after.upper.max() < 1.3 * before.upper.max()


@pytest.mark.parametrize("size", [0.5, 2])
def test_a_shape_of_the_wrong_size_comes_to_hold_its_levels(size):
    curves = size * np.random.default_rng(0).normal(size=(1500, 7))

    inside = [np.abs(curve) <= band.upper for band, curve in zip(calibrate(curves)[1], curves, strict=True)]

    np.testing.assert_allclose(np.all(inside, axis=2)[500:].mean(axis=0), LEVELS, atol=0.015)


@pytest.mark.parametrize("size", [0.85, 1.12])
def test_a_young_band_soon_makes_up_for_a_shape_of_the_wrong_size(size):
    right = 2.5 / 2.434  # with errors of this size, the shape holds 90% of days
    every = right * size * np.random.default_rng(0).normal(size=(150, 35, 7))

    held = [
        [(np.abs(day) <= band.upper[1]).all() for band, day in zip(calibrate(days)[1], days, strict=True)]
        for days in every
    ]

    unmoved = (np.abs(every) <= 2.5).all(axis=2).mean()
    assert abs(np.mean(held, axis=0)[7:].mean() - 0.9) < 0.75 * abs(unmoved - 0.9)


@pytest.mark.parametrize(("share", "late_slots"), [(0.12, 1), (0.15, 4), (0.25, 4)])
def test_a_load_that_is_often_idle_is_not_over_covered(share, late_slots):
    rng, days = np.random.default_rng(0), range(56, 336)
    curves = np.zeros((days.stop, 12))
    for row in np.flatnonzero(rng.random(days.stop) < share):
        curves[row, 6 + rng.integers(late_slots) :][:2] = rng.uniform(6, 8)

    held = coverage(walk(curves, lower_limit=0)[1], curves, days)[1]

    assert abs(held - 0.9) < 3 * np.sqrt(0.9 * 0.1 / len(days))


def test_any_levels_are_nested_and_hold_their_share_of_days():
    levels, curves = (0.2, 0.5, 0.85, 0.99, 0.9999), ordinary_days(300)

    bands = walk(curves, levels=levels)[1]

    np.testing.assert_allclose(coverage(bands, curves, range(30, 300)), levels, atol=0.06)
    assert (np.diff(bands[299].upper - bands[299].lower, axis=0) > 0).all()
    assert bands[299].calibrated == (True, True, True, True, False)


def test_the_first_bands_hold_about_their_levels_and_say_that_they_are_not_calibrated():
    held = []
    for seed in range(40):
        curves = ordinary_days(10, seed)
        bands = walk(curves, warmup_days=3)[1]
        held.append(coverage(bands, curves, range(3, 10)))
        assert not any(bands[6].calibrated)
        assert bands[7].calibrated == (True, False, False)

    np.testing.assert_allclose(np.mean(held, axis=0), LEVELS, atol=0.13)  # the first weekend is a surprise
