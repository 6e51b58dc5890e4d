"""The steps from the network's output to the band, each against a plain version in numpy."""

import numpy as np
import pytest
from scipy.special import expit, logit

from fpcb_stream.model import kernel
from fpcb_stream.model.basis import smoother
from fpcb_stream.model.bootstrap import standardise
from fpcb_stream.model.calibration import TRACKING_STEP, needed_stretch, nest, stretch, track_misses
from fpcb_stream.model.head import IssuedBand, Track

LEVELS = np.array([0.8, 0.9, 0.95])
KNOTS = np.array([-14, *np.linspace(-6, 6, 25), 14])
NO_LIMITS = {"lowest": -np.inf, "highest": np.inf}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def draw(standard, count, rows=None, span=None, horizon=1, proxies=None, scale=None):
    slots = standard.shape[1]
    errors = np.empty((slots, count), np.float32)
    kernel.draw_errors(
        standard=standard,
        rows=np.arange(len(standard)) if rows is None else rows,
        span=span or len(standard),
        horizon=horizon,
        proxy_errors=np.float32(np.empty((0, slots)) if proxies is None else proxies),
        median_size=0.5,
        scale=np.ones((2, slots)) if scale is None else scale,
        seed=7,
        errors=errors,
    )
    return errors.T


def test_errors_are_drawn_at_tomorrows_scale_with_the_correlation_that_they_had(rng):
    standard = 0.1 * rng.normal(size=(300, 24)).cumsum(axis=1)
    scale = np.array([np.linspace(1, 2, 24), np.linspace(9, 3, 24)])

    drawn = draw(standard, 6000, scale=scale)

    again = drawn / np.where(drawn < 0, *scale)
    np.testing.assert_allclose(again.T @ again / 6000, standard.T @ standard / 300, atol=0.01)
    assert len(np.unique(drawn[:, 0])) > 5900


def test_a_replicate_takes_consecutive_days_at_consecutive_horizons_and_passes_over_gaps():
    rows = np.flatnonzero(np.arange(400) % 10)
    days = np.eye(400)[rows]  # so that a replicate's greatest slot names its day

    first, third = (draw(days, 3600, rows, 400, horizon).argmax(axis=1) for horizon in (1, 3))

    assert set(first) == set(third) == set(rows)
    both_kept = (first + 2) % 10 > 0
    assert ((third - first) % 400 == 2)[both_kept].mean() > 0.85


def test_a_young_series_draws_proxy_errors_of_the_networks_size_with_both_signs(rng):
    proxies = 50 * np.eye(14) * rng.uniform(0.9, 1.1, 14)

    drawn = draw(np.empty((0, 14)), 2800, span=9, proxies=proxies)

    assert np.abs(drawn.mean(axis=0)).max() < 0.015
    assert np.sqrt((drawn**2).sum(axis=1).mean()) == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize("slots", [1, 13, 48])
def test_the_bend(rng, slots):
    reach, scale = rng.uniform(0.1, 4, (2, 2, slots))
    centre, limits, sides = rng.uniform(0, 9, slots), np.array([0, np.inf]), rng.random((2, 3, slots))
    smoothing, bent = smoother(slots, 2.0), sides.copy()

    kernel.bend_sides(
        reach=reach,
        scale=scale,
        centre=centre,
        unit=2,
        limits=limits,
        power=0.3,
        smoother=smoothing,
        sides=bent,
    )

    room = np.abs(limits[:, None] - centre) / 2 > scale
    ratios = reach / scale * scale[room].sum() / reach[room].sum()
    factors = np.exp(0.3 * (np.log(ratios.clip(0.3, 3)) * room) @ smoothing)
    np.testing.assert_allclose(bent, sides * factors[:, None] * scale.sum() / (factors * scale).sum())


@pytest.mark.parametrize("days", [1, 30, 500])
def test_the_stretch(rng, days):
    scores = np.float32(rng.lognormal(size=(2 * days, 5)))[:, :3]
    scores[::2] = np.nan

    factors, counted = stretch(LEVELS, scores, Track.new(3))

    latest = np.sort(scores[1::2][-365:], axis=0)
    ranks, misses = np.minimum(np.ceil(LEVELS * (counted + 1)), counted).astype(int), counted * (1 - LEVELS)
    assert counted == len(latest)
    doubts = 2 * np.sqrt(misses * LEVELS) * [[-1], [1]] + LEVELS * (counted + 1)
    padded = np.vstack([np.zeros(3), latest, np.full(3, np.inf)])
    least = padded[np.floor(doubts[0]).clip(0, counted).astype(int), range(3)]
    most = padded[np.ceil(doubts[1]).clip(0, counted + 1).astype(int), range(3)]
    expected = latest[ranks - 1, range(3)] ** (misses / (misses + 40))
    np.testing.assert_allclose(factors, expected.clip(least, most))


def test_a_shape_that_is_stretched_by_its_score_just_covers_what_was_observed(rng):
    centre, sides = rng.normal(size=24), rng.uniform(1, 2, (2, 3, 24))
    soft_bounds, edges = rng.uniform(0.5, 1, (2, 2, 1, 24)), np.empty((2, 3, 24))
    curve = centre + rng.normal(size=24)
    curve[5] = 1e9
    observed = np.where(curve < 1e9, curve, np.nan)

    scores = needed_stretch(IssuedBand(centre, sides, soft_bounds, *edges), curve, observed).astype(float)
    kernel.stretch_sides(centre=centre, sides=sides, soft_bounds=soft_bounds, factors=scores, edges=edges)

    widths, (bounds, slopes) = sides * scores[:, None], soft_bounds
    widths = np.where(widths > bounds, bounds + slopes * (widths - bounds), widths)
    np.testing.assert_allclose(edges, [centre - widths[0], centre + widths[1]])
    margins = np.nanmin([observed - edges[0], edges[1] - observed], axis=(0, 2))
    np.testing.assert_allclose(margins, 0, atol=1e-6)


def test_nesting(rng):
    forecast, edges = rng.normal(size=24), rng.normal(size=(2, 3, 24))

    lower, upper = nest(forecast, edges, (-1, 1.5))

    np.testing.assert_array_equal(lower, np.minimum.accumulate(np.minimum(edges[0], forecast)).clip(-1, 1.5))
    np.testing.assert_array_equal(upper, np.maximum.accumulate(np.maximum(edges[1], forecast)).clip(-1, 1.5))


def test_totals_and_peaks(rng):
    centre, errors = rng.normal(size=7), rng.normal(size=(7, 101)).astype(np.float32)
    weights, (totals, peaks) = np.array([1.0, 0, 2, 1, 1, 1, 1]), np.empty((2, 101))

    kernel.sum_replicates(
        centre=centre, unit=2, errors=errors, weights=weights, lowest=0, highest=4, totals=totals, peaks=peaks
    )

    curves = (centre + 2 * errors.T).clip(0, 4)
    np.testing.assert_allclose([totals, peaks], [curves @ weights, curves[:, weights > 0].max(axis=1)])


@pytest.mark.parametrize(("size", "offset"), [(1, 0), (1e200, 0), (1e-3, 1e9)])
def test_a_distribution_is_the_replicates_order_statistics(rng, size, offset):
    values, quantiles = offset + size * rng.normal(size=1001), np.empty(len(KNOTS))

    kernel.find_distribution(values=values, **NO_LIMITS, quantiles=quantiles)

    np.testing.assert_array_equal(quantiles[1:-1], np.sort(values)[(expit(KNOTS[1:-1]) * 1001).astype(int)])
    assert quantiles[0] < values.min() and values.max() < quantiles[-1]


@pytest.mark.parametrize("days", [1, 40, 365])
def test_a_calibrated_distribution_and_its_ranges(rng, days):
    quantiles, scores = np.sinh(KNOTS / 4), np.float32(rng.logistic(1, 1.2, days))
    calibrated, ends, correction = np.empty(len(KNOTS)), np.empty((2, 3)), np.array([-0.1, 0, 0.1])

    kernel.calibrate_distribution(quantiles=quantiles, scores=scores, prior_days=30, calibrated=calibrated)
    median = kernel.find_ranges(
        quantiles=calibrated, levels=LEVELS, correction=correction, **NO_LIMITS, ends=ends
    )

    def even(count):
        return logit(np.arange(1, count + 1) / (count + 1))

    pooled = np.sort([-14, *scores, *even(30), 14])
    moved = np.interp(KNOTS, [-14, *even(days + 30), 14], pooled).clip(KNOTS - 3, KNOTS + 3)
    expected = np.interp(moved, KNOTS, quantiles)
    np.testing.assert_allclose(calibrated, expected, atol=1e-5)
    central = np.interp(np.outer([-1, 1], logit((1 + LEVELS) / 2)), KNOTS, calibrated)
    assert median == calibrated[13]
    np.testing.assert_allclose(ends, median + (central - median) * np.exp(correction))


def test_scores_and_chances_are_read_from_the_distribution_and_ties_are_spread():
    quantiles = KNOTS.clip(0, None)

    tied = [expit(kernel.score_outcome(quantiles=quantiles, outcome=0, day=day)) for day in range(100)]

    np.testing.assert_allclose(np.sort(tied), np.linspace(0, 0.5, 100), atol=0.01)
    assert kernel.score_outcome(quantiles=quantiles, outcome=1.2, day=1) == pytest.approx(1.2)
    chances = [kernel.chance_above(quantiles=quantiles, threshold=value) for value in (-1, 0, 1.2, 15)]
    np.testing.assert_allclose(chances, [1, 0.5, expit(-1.2), 0])


def test_quantiles_are_linear_in_log_odds_and_keep_their_order_and_their_limits(rng):
    trained, shares = np.array([0.1, 0.5, 0.9]), np.array([0.01, 0.3, 0.31, 0.9, 0.999])
    centre, scale, shifts = rng.normal(size=24), rng.random(24), np.array([0, 0.2, -0.2, 0.1, 0])
    quantiles, free = np.empty((5, 24)), np.empty((5, 24), bool)

    kernel.find_quantiles(
        trained=trained,
        offsets=np.outer(logit(trained), scale),
        centre=centre,
        unit=2,
        shares=shares,
        shifts=shifts,
        recent=rng.random((9, 24)),
        limits=np.array([-3.0, 5]),
        quantiles=quantiles,
        is_free=free,
    )

    expected = (centre + 2 * np.outer(np.maximum.accumulate(logit(shares) + shifts), scale)).clip(-3, 5)
    np.testing.assert_allclose(quantiles, expected)
    np.testing.assert_array_equal(free, (expected > -3) & (expected < 5))


def test_a_day_gives_its_standard_error_its_sums_and_the_next_correction(rng):
    curve, scale, sums = rng.normal(size=24), rng.uniform(0.1, 1, (2, 24)), np.empty(2)
    np.testing.assert_allclose(standardise(curve, scale), (curve / np.where(curve < 0, *scale)).clip(-4, 4))

    weights, observed = 1.0 * (curve < curve.max()), np.where(curve > curve.min(), curve, np.nan)
    assert kernel.sum_day(curve=curve, observed=observed, weights=weights, sums=sums) == 22 / 23
    np.testing.assert_allclose(sums, [curve @ weights, np.sort(curve)[-2]])

    correction, missed = np.array([-1, 0.5, 2]), np.array([False, True, True])
    expected = (correction + TRACKING_STEP * (missed - 1 + LEVELS)).clip(-1, 2)
    track_misses(correction, missed, LEVELS)
    np.testing.assert_allclose(correction, expected)


@pytest.mark.parametrize(
    ("age", "lasts", "is_shrunk"), [(7, True, True), (6, True, False), (7, False, False)]
)
def test_only_the_error_of_a_jump_that_has_lasted_a_week_is_shrunk(age, lasts, is_shrunk):
    curves, steps, jump = np.zeros((30, 4)), np.ones(30), 29 - age
    curves[jump : None if lasts else jump + 2], steps[jump] = 100, 100
    curves[-2] = steps[-2] = np.nan

    settled, multiples = np.empty(30, bool), np.ones((30, 4), np.int16)
    step = kernel.find_settled(
        curves=curves, usable=np.isfinite(steps), multiples=multiples, steps=steps, settled=settled
    )

    assert np.nanmax(np.where(settled, step, steps)) == (1.5 if is_shrunk else 100)
