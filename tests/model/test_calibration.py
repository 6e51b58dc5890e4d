import numpy as np
import pytest

from fpcb_stream.model.calibration import Calibrator
from fpcb_stream.model.shapes.base import Shape
from fpcb_stream.study.simulators import LinearProcess
from tests.model.curves import coverage, walk

LEVELS = np.array([0.8, 0.9, 0.95])


def calibrate(curves):
    calibrator, issued, zeros = Calibrator(LEVELS), [], np.zeros(curves.shape[1])
    for curve in curves:
        issued.append(calibrator.issue(zeros, Shape(zeros[None] - 1, zeros[None] + 1)))
        calibrator.learn(issued[-1], curve)
    return calibrator, issued


@pytest.mark.parametrize(("operator", "noise"), [("gaussian", "wiener"), ("asymmetric", "exponential")])
def test_coverage_holds_on_simulated_arh_data(operator, noise):
    curves = LinearProcess(operator, noise).simulate(660, np.random.default_rng(0))[:, 2::4]
    days = range(60, len(curves))

    covered = coverage(walk(curves)[1], curves, days)

    assert (np.abs(covered - LEVELS) < 2 * np.sqrt(LEVELS * (1 - LEVELS) / len(days))).all()


def test_coverage_holds_while_the_errors_keep_growing():
    curves = np.random.default_rng(0).normal(size=(2000, 7)) * 1.002 ** np.arange(2000)[:, None]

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
    assert calibrate(np.ones((days, 3)))[0].calibrated == expected


def test_one_wild_day_does_not_blow_up_a_young_band():
    curves = np.random.default_rng(0).normal(size=(22, 7))
    curves[20, 3] = 1e9

    *_, before, after = calibrate(curves)[1]

    assert after.upper.max() < 2.5 * before.upper.max()
