"""The network's features and the errors that they are made from, against a plain version in numpy."""

import numpy as np
import pytest

from fpcb_stream.model import DayContext, ModelConfig, kernel
from fpcb_stream.model.history import History
from fpcb_stream.model.network.dates import days_since_last_year, holiday_flags
from fpcb_stream.model.network.features import describe, feature_names
from fpcb_stream.model.repairs import Repairs
from fpcb_stream.model.residuals import Errors, keep_error, past_errors
from fpcb_stream.model.task import Morning, Task

CHRISTMAS = 739_610


def random_task(days, slots, errors, first=0, horizon=1, **context):
    """A task after these days, some of them missing or special, of which the latest have known errors."""
    rng, config = np.random.default_rng(days), ModelConfig(slots=slots, weekend=(4, 5))
    history, day = History(config), CHRISTMAS + horizon
    for back in range(days)[::-1]:
        curve = 20 + np.sin(np.arange(slots)) + rng.normal(size=slots) * (np.nan if back % 11 == 5 else 1)
        curve[slots // 2 : slots // 2 + slots // 8] = np.nan
        kind = {"special": back % 23 == 3, "day_types": ["match"] * (back % 9 == 2)}
        history.put(curve, DayContext(CHRISTMAS - back, **kind))
    rows = history.window_rows()[::-1][:errors][::-1].copy()
    known = Errors(rows, rng.standard_t(3, size=(len(rows), slots - first)))
    morning = Morning(rng.normal(size=first), rng.normal(size=(9, slots)), rng.normal(size=slots - first))
    forecast, limits = 20 + rng.normal(size=slots), np.array([0, np.inf])
    return (
        config,
        Task(history, DayContext(day, **context), forecast, limits, morning=morning if first else None),
        known,
    )


def latest(values, chosen, count):
    return (values[chosen] if chosen.any() else values)[-count:]


def quantiles(values, *shares):
    return np.sort(values, axis=0)[np.rint(np.array(shares) * (len(values) - 1)).astype(int)]


def at_rows(values, rows, wanted):
    """The values at these rows, with zeros for a row that has none."""
    return (wanted[:, None] == rows) @ values


def steps(values):
    return np.abs(np.diff(np.pad(values, ((0, 0), (1, 0)), mode="reflect")))


def slope(curve):
    return np.convolve(np.pad(curve, 1, mode="edge"), [0.5, 0, -0.5], "valid")


def with_proxy_errors(task, known, rows, rest):
    errors, curves = (
        dict(zip(np.searchsorted(rows, known.rows), known.values, strict=True)),
        task.history.curves[rows],
    )
    for day in range(1, len(rows))[::-1]:
        if day not in errors and len(errors) < 14:
            like = max(range(day), key=lambda earlier: earlier + 7 * (rest[earlier] == rest[day]))
            errors[day] = 0.7 * (curves[day] - curves[like])[task.first_slot :]
    errors = errors or {0: np.full(len(task.forecast) - task.first_slot, task.forecast.std() / 3)}
    return np.array(sorted(errors)), np.array([errors[day] for day in sorted(errors)])


def unit_of(errors):
    daily, peaks = np.abs(errors[-90:]).mean(1), np.sort(np.abs(errors).max(1))
    capped = np.minimum(daily, 6 * np.sort(daily)[3 * (len(daily) - 1) // 4])
    usual = (np.sort(daily[-28:])[len(daily[-28:]) // 2] + capped.mean()) / 2
    return max(usual, peaks[max(len(peaks) - 4 - len(peaks) // 45, 0)] / 40)


def lead_in(config, task, unit, whole, errors, forecast):
    """(measures, lookbacks), as features.h lists them."""
    first, last, curve = (
        task.first_slot,
        errors[-1],
        np.where(np.arange(config.slots) < task.first_slot, 0, whole[-1]),
    )
    if task.morning:
        errors = task.morning.earlier / unit
        last = np.append(task.morning.errors / unit, errors[-1, first:])
    hours_ago = (first - 1 - np.arange(config.slots)) % config.slots * config.slot_hours
    weights = np.exp(-hours_ago[:, None] / [0.01, 1, 3, 10])
    usual = np.abs(errors[-28:]).mean(0), steps(errors[-28:]).mean(0)
    measures = last, curve - whole[-28:].mean(0), np.abs(last), steps(last[None])[0], *usual, curve + forecast
    return np.array(measures) @ (weights / weights.sum(0))


def reference(config, task, known):
    """The unit, the errors in it, and runs of features by the name of the first of each."""
    history, context, first, rows = task.history, task.context, task.first_slot, task.history.window_rows()
    kinds, special, target = history.kinds(rows), history.special[rows], context.day - history.first_day
    rest = history.is_rest(kinds)
    alike = rest == history.is_rest(context.kind)
    same = history.typed[rows].any(1) if context.day_types else kinds == context.kind
    same = same if same.any() else alike
    days, errors = with_proxy_errors(task, known, rows, rest)
    unit = unit_of(errors)
    whole, errors = (history.curves[rows] - task.forecast) / unit, errors / unit
    forecast = (task.forecast - task.forecast[first:].mean()) / unit
    curves, ahead, sizes, month = whole[:, first:], forecast[first:], np.abs(errors), whole[-28:, first:]
    lags = target - np.array([7, 14, 364, days_since_last_year(context.day)])
    lagged, lagged_errors = at_rows(curves, rows, lags), at_rows(errors, rows[days], lags)
    fading = np.power.outer([0.6, 0.85, 0.93, 0.99, 0.98, 0.98, 0.85, 0.98], np.arange(len(days))[::-1])
    fading[4:] *= np.array([same, alike, alike, ~alike])[:, days]
    fading /= fading.sum(1, keepdims=True) + 1e-9
    distances = ((whole[days] - np.pad(errors, ((0, 0), (first, 0)))) ** 2).sum(1)
    near = np.argsort(distances, kind="stable")[: max(5, len(days) // 8)]
    lately, least = lead_in(config, task, unit, whole, errors, forecast), (curves + ahead).min()
    surplus = np.clip(lately[0, 3] / (abs(lately[6, 3] - lately[0, 3] - least) + 1), -1, 1)

    recent, weeks = days[-56:], rows[days[-56:]] - 7
    towards = curves[np.maximum(recent - 1, 0)], at_rows(curves, rows, weeks), month.mean(0)
    pulls = np.array([curve - curves[recent] + errors[-56:] for curve in towards]).clip(-20, 20)
    pulls[1] *= np.isin(weeks, rows)[:, None]
    slopes = (pulls * errors[-56:].clip(-6, 6)).sum((1, 2)) / ((pulls**2).sum((1, 2)) + 10 * len(ahead))
    of_slots = {
        "CORRECTION_DAY_BEFORE": slopes[:, None] * [curves[-1], lagged[0], month.mean(0)],
        "MEAN_ERROR_FORTNIGHT": fading[[1, 3, 4, 5]] @ errors,
        "CURVE_THIRD_LAST": [*curves[np.maximum([-3, -2, -1], -len(curves))], *lagged],
        "MONTH_Q0": quantiles(month, 0, 0.1, 0.25, 0.5, 0.75, 0.9, 1),
        "WEEK_Q0": quantiles(curves[-7:], 0, 0.5, 1),
        "SAME_Q0": quantiles(latest(curves, same, 6), 0, 0.5, 1),
        "ALIKE_Q0": quantiles(latest(curves, alike, 20), 0, 0.15, 0.5, 0.85, 1),
        "NEAREST_Q0": quantiles(curves[days[near]], 0, 0.5, 1),
        "WINDOW_Q1": quantiles(curves, 0.01, 0.07, 0.93, 0.99),
        "ERROR_SECOND_LAST": [*errors[np.maximum([-2, -1], -len(errors))], *lagged_errors[[0, 2, 3]]],
        "SIZE_DAYS": fading @ sizes,
        "ROUGHNESS_DAYS": fading[[0, 3], -60:] @ steps(errors[-60:]),
        "ERRORS_Q1_5": quantiles(errors, 0.015, 0.07, 0.93, 0.985),
        "MONTH_ERRORS_Q0": quantiles(errors[-28:], 0, 0.1, 0.9, 1),
        "NEAREST_ERRORS_Q0": quantiles(errors[near], 0, 0.15, 0.85, 1),
        "ROOM_TO_LOWER_LIMIT": np.minimum(np.abs(task.limits[:, None] - task.forecast[first:]) / unit, 60),
        "LAST_ALIKE": [latest(curves, *sample).mean(0) for sample in ((alike, 1), (~alike, 8), (special, 6))],
        "LEAST_VALUE": [value - ahead for value in (least, (curves + ahead).max(), lately[6, 0])],
        "SURPLUS": [surplus * (ahead - least), ahead, slope(ahead) / config.slot_hours, slope(slope(ahead))],
        "MORNING_SHIFT": [task.morning.shift / unit if task.morning else 0 * ahead],
        "PLAIN": np.zeros((kernel.SLOT_FEATURES - kernel.SLOT_PLAIN, len(ahead))),
    }

    daily, size, logs = sizes.mean(1), sizes[-60:].sum(), np.log(sizes.mean(1) + 0.05)
    logs, ranks = logs - logs.mean(), (np.array([0.2, 0.5, 0.8, 0.9, 0.97]) * len(days)).astype(int)
    in_units = {
        "ERROR_NOW": lately[:4],
        "SIZE_SURPRISE_NOW": 2 * np.log((lately[2:4] + 0.05) / (lately[4:6] + 0.05)),
        "TREND_1H": lately[6, 0] - lately[6, 1:],
        "ERROR_ABOVE_Q20": np.sort([errors.max(1), -errors.min(1)])[:, ranks],
        "CURVE_ABOVE_Q50": np.sort([month.max(1), -month.min(1)])[:, [len(month) // 2, -1]],
        "SIZE_DAYS": fading @ daily,
        "SIZE_THIRD_LAST": np.append(daily[np.maximum([-3, -2, -1], -len(days))], abs(lagged_errors).mean(1)),
    }
    of_day = {name: np.arcsinh(values.ravel() / 2) for name, values in in_units.items()} | {
        "USABLE_DAYS": [*np.log([len(rows), 1 + len(known.rows)]) / 2 - 2, 7 / max(len(rows), 3)],
        "SLOTS_AHEAD": np.log([min(len(ahead), 288) / 24, max(config.slot_hours, 1 / 12)]),
        "LEAD": np.log(np.minimum([target - rows[-1], target - len(history) + 1], 14)),
        "SHARE_SEEN": [
            first / config.slots,
            first > 0,
            not config.whole_day,
            task.informed,
            not task.is_default,
        ],
        "IS_REST": [history.is_rest(context.kind), rest[-1], history.is_rest((context.weekday + 1) % 7)],
        "IS_SPECIAL": [context.special, special[-1], special.any()],
        "HAS_WEEK_AGO": np.isin(lags[[0, 2, 3]], rows[days]),
        "IS_EVE": [*holiday_flags(context.day), *holiday_flags(history.first_day + int(rows[-1]))[1:4]],
        "SIZE_PERSISTENCE": [2 * logs[1:] @ logs[:-1] / (logs @ logs + 1), 2 * logs.std()],
        "SIGN_PERSISTENCE": [2 * np.abs(errors[-60:].sum(1)).sum() / (size + 1e-6) - 1],
        "ROUGHNESS_TO_SIZE": [np.log((steps(errors[-60:]).sum() + 1e-3) / (size + 1e-2)) + 1],
        "NOVELTY": [np.log1p(np.sqrt(distances[near[len(near) // 2]] / config.slots))],
        "GAPS_IN_3": [np.log((len(history) - rows[-n:][0]) / len(rows[-n:])) for n in (3, 10, 28)],
        "LAST_MISSING_SLOTS": [3 * (1 - history.observed[rows[-1]].mean())],
        "LAST_ERROR_LEAD": [np.log(min(target - rows[days[-1]], 14))],
        "HAS_COVARIATES": np.zeros(kernel.DAY_FEATURES - kernel.DAY_HAS_COVARIATES),
    }
    return unit, errors, {"SLOT": of_slots, "DAY": of_day}


@pytest.mark.parametrize(
    "case",
    [
        {"days": 1, "slots": 24, "errors": 0},
        {"days": 4, "slots": 1, "errors": 1, "special": True},
        {"days": 30, "slots": 48, "errors": 5, "day_types": ["match"]},
        {"days": 100, "slots": 24, "errors": 70, "first": 11},
        {"days": 400, "slots": 48, "errors": 400, "horizon": 2},
    ],
    ids=str,
)
def test_every_feature_is_what_numpy_makes_it(case):
    unit, errors, groups = reference(*(arguments := random_task(**case)))

    features = describe(*arguments)

    assert features.unit == pytest.approx(unit)
    np.testing.assert_allclose(features.errors, errors[-14:], rtol=1e-6)
    for prefix, made in (("SLOT", features.slots), ("DAY", features.day)):
        expected = np.full_like(made, np.nan)
        for name, values in groups[prefix].items():
            expected[getattr(kernel, f"{prefix}_{name}") :][: len(values)] = values
        for name, one, other in zip(feature_names(prefix), made, expected.clip(-300, 300), strict=True):
            if not name.startswith(("SLOT_THEN", "SLOT_ANYTIME")):  # test_covariates.py checks the analogues
                np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-4, equal_nan=False, err_msg=name)


def test_errors_of_days_that_are_not_usable_are_refused():
    config, task, known = random_task(days=8, slots=24, errors=3)

    with pytest.raises(ValueError, match="usable days"):
        describe(config, task, known._replace(rows=known.rows + 100))


def test_kept_errors_come_back_to_sixteen_bits_whatever_their_size():
    history, rng = History(ModelConfig(slots=24)), np.random.default_rng(0)
    errors = rng.normal(size=(5, 24)) * np.array([[1], [1e-200], [0], [1e200], [1]])
    for row, error in enumerate(errors):
        history.put(np.ones(24), DayContext(CHRISTMAS + row))
        if row:
            keep_error(history, "track/error", error)

    rows, values = past_errors(history, "track/error", Repairs())

    assert rows.tolist() == [1, 2, 3, 4]
    assert (np.abs(values - errors[1:]) <= np.abs(errors[1:]).max(1, keepdims=True) / 65_000).all()
