import numpy as np
import pytest

from fpcb_stream.model import kernel

DAYS, SLOTS, REFERENCES = 45, 11, 30
rng = np.random.default_rng(0)
CURVES, KINDS = rng.normal(5, 1, (DAYS, SLOTS)), np.append(np.arange(DAYS - 1) % 3, 7)


def expect(covariates):
    expected, rows = np.empty((DAYS, SLOTS)), np.arange(DAYS)
    kernel.expect_days(
        curves=CURVES,
        kinds=KINDS,
        covariates=covariates,
        reference=rows[:REFERENCES],
        rows=rows,
        expected=expected,
    )
    return expected


@pytest.mark.parametrize("count", [0, 3])
def test_a_day_is_expected_at_its_kinds_median_with_the_covariates_effect(count):
    covariates, kinds = rng.normal(size=(DAYS, count, SLOTS)), KINDS[:REFERENCES]
    alike = (kinds[:, None] == kinds) / np.bincount(kinds)[kinds]
    x, y = (each[:REFERENCES] - np.tensordot(alike, each[:REFERENCES], 1) for each in (covariates, CURVES))
    gram = np.einsum("dis,djs->sij", x, x) + np.diag((x**2).mean(axis=(0, 2)))
    slopes = np.linalg.solve(gram, np.einsum("dis,ds->si", x, y)[..., None])[..., 0]
    effect = np.einsum("dis,si->ds", covariates, slopes)
    medians = [np.median((CURVES - effect)[:REFERENCES][kinds == kind], axis=0) for kind in KINDS[:-1]]

    np.testing.assert_allclose(expect(covariates), [*medians + effect[:-1], np.full(SLOTS, np.nan)])


def test_a_rules_margin_is_its_least_error_over_its_threshold():
    expected, weights = expect(np.empty((DAYS, 0, SLOTS))), rng.dirichlet(np.ones(SLOTS), 4).T.copy()
    curves = CURVES + 3 * (np.arange(DAYS) >= 38)[:, None]
    errors, margins = np.empty((DAYS, 4)), np.empty((3, 4))
    rules = np.array([[1, 5, 0, 2, 0.3], [-1, 9, 1, 0.1, 0.2], [1, 20, 0, 1, 0.1]])

    met = kernel.test_for_changes(
        references=REFERENCES,
        curves=curves,
        rows=np.arange(DAYS),
        expected=expected,
        weights=weights,
        rules=rules,
        errors=errors,
        margins=margins,
    )

    np.testing.assert_allclose(errors, (curves - expected) @ weights, atol=1e-12)
    spread, usual = 1.48 * np.median(abs(errors[:REFERENCES]), axis=0), abs(expected[:-1] @ weights).mean(0)
    rise = errors[-6:-1].min(axis=0) / np.maximum(2 * spread, 0.3 * usual)
    fall = np.sort(-errors[-10:-1], axis=0)[1] / np.maximum(0.1 * spread, 0.2 * usual)
    np.testing.assert_allclose(margins, [rise, fall, np.zeros(4)])
    assert met == 1


def test_a_change_moves_to_the_slots_that_show_it_even_through_midnight():
    slots, errors = [9, 10, 0, 1], rng.normal(0, 0.1, (DAYS, SLOTS))
    errors[:, slots] -= 2
    run, figures = np.array([0, 2]), np.empty(3)

    kernel.measure_change(sign=-1.0, expected=CURVES, errors=errors, run=run, figures=figures)

    assert run.tolist() == [9, 4]
    np.testing.assert_allclose(
        figures, [errors[:, slots].mean(), CURVES[:, slots].mean(), errors[:, slots].sum()]
    )
