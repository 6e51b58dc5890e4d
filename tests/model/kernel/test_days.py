"""The comparison of weekdays, the peak's slot and a day's score, each against a plain version in numpy."""

import numpy as np
import pytest

from fpcb_stream.model import kernel


@pytest.mark.parametrize(("slots", "stop", "weeks"), [(24, 60, 8), (1, 57, 5), (5, 60, 26)])
def test_weekdays_are_compared_across_different_weeks(slots, stop, weeks):
    rng, first_weekday = np.random.default_rng(0), 3
    kinds = np.where(rng.random(60) < 0.1, kernel.SPECIAL, (first_weekday + np.arange(60)) % 7)
    curves, usable = rng.normal(5 - 2 * (kinds[:, None] > 4), 1, (60, slots)), rng.random(60) > 0.2
    curves[32:46], curves[~usable] = 4, np.nan
    products, (departures, shapes), effective = np.empty((7, 7)), np.empty((2, 7, slots)), np.empty(1)

    assert kernel.compare_weekdays(
        curves=curves,
        usable=usable,
        typed=np.empty((60, 0), bool),
        kinds=kinds,
        rest_kinds=0,
        stop=stop,
        weeks=weeks,
        first_weekday=first_weekday,
        kept=0.9,
        products=products,
        departures=departures,
        shapes=shapes,
        effective_weeks=effective,
    )

    found = []
    for age in range(min(weeks, stop // 7)):
        rows = sorted(range(stop - 7 * age - 7, stop - 7 * age), key=lambda row: (first_weekday + row) % 7)
        sound = (usable & (kinds != kernel.SPECIAL))[rows]
        if sound.sum() >= 4 and np.ptp(curves[rows][sound]):
            own = np.nan_to_num(curves[rows] - curves[rows][sound].mean(axis=0)) * sound[:, None]
            factor = 0.9**age / np.linalg.norm(own)
            found.append((0.9**age, factor * own, factor * np.nan_to_num(curves[rows]) * sound[:, None]))
    weights, each, levels = map(np.array, zip(*found, strict=True))
    others = 1 - np.eye(len(weights))
    expected = np.einsum("vw,vis,wjs->ij", others, each, each) / (weights @ others @ weights)
    np.testing.assert_allclose(products, expected, atol=1e-12)
    np.testing.assert_allclose([departures, shapes], [each.sum(axis=0), levels.sum(axis=0)], atol=1e-12)
    assert effective[0] == pytest.approx(weights.sum() ** 2 / (weights @ weights))


def test_the_peak_is_expected_in_a_real_slot_at_the_top_of_the_forecast_and_then_of_the_band():
    for forecast, upper, weights in 1.0 * np.random.default_rng(0).integers(0, 3, (200, 3, 6)):
        slot = kernel.find_peak_slot(forecast=forecast, upper=upper, weights=weights)

        assert slot == np.lexsort((upper, forecast, weights > 0))[-1]


def test_a_bands_edges_are_scored_on_the_observed_slots_and_touching_is_no_miss():
    curves = np.random.default_rng(0).normal(np.array([0, -1, 1, -9, 9])[:, None], 0.1, (5, 24))
    values = np.random.default_rng(1).normal(size=24)
    values[:3] = np.nan, curves[1, 1], curves[2, 2]
    figures, missed = np.empty((2, kernel.EDGE_FIGURES)), np.empty((2, 24), bool)

    squares = kernel.score_edges(curves=curves, values=values, figures=figures, missed=missed)

    lower, upper = curves[1::2], curves[2::2]
    excess = np.fmax(np.maximum(lower - values, values - upper), 0)
    np.testing.assert_array_equal(missed, excess > 0)
    np.testing.assert_allclose(
        figures.T, [missed.sum(axis=1), (upper - lower).mean(axis=1), excess.max(axis=1)]
    )
    assert squares == pytest.approx(np.nansum((curves[0] - values) ** 2))
    assert missed[0].any() and not missed[0, :3].any() and not missed[1].any()
