"""Predictors and band methods from other packages, found through real entry points."""

from pathlib import Path

import numpy as np
import pytest

from fpcb_stream.errors import InputError
from fpcb_stream.model import Forecaster, registry
from fpcb_stream.model.checks import check_model
from fpcb_stream.settings import SeriesSettings
from tests.model.curves import ordinary_days

ROOT = Path(__file__).parents[2]
EXAMPLE = Path(__file__).parent / "example_plug_in"
FAULTY = """
import numpy as np
from median_forecast import Median, Prediction

class Unseeded(Median):
    def predict(self, *arguments):
        return super().predict(*arguments).plus(np.random.default_rng().normal(size=self.config.slots))

class Forgetful(Median):
    seen = 0
    def learn(self, history):
        self.seen += 1
    def predict(self, *arguments):
        return super().predict(*arguments).plus(0.01 * self.seen)

class Unstorable(Median):
    def dump(self):
        return {"model": object()}

class Huge(Median):
    def dump(self):
        return {"digest": 2**64}

class Yesterday(Median):
    def predict(self, history, contexts, rng):
        return Prediction(history.curves[-1].copy())

class Short(Median):
    def predict(self, history, contexts, rng):
        return Prediction(np.zeros(3))

class NoPredictor:
    pass
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def forget():
        registry._plug_ins.cache_clear()
        registry._find.cache_clear()

    def install(package, entry_points):
        folder = tmp_path / f"{package}-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (folder / "entry_points.txt").write_text(entry_points)
        forget()

    (tmp_path / "faulty_forecasts.py").write_text(FAULTY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLE)
    install(
        "median_forecast",
        "[fpcb_stream.predictors]\nmedian = median_forecast:Median\n"
        "[fpcb_stream.bands]\nlevel = median_forecast:Level\n",
    )
    yield install
    forget()


def test_the_documented_example_passes_the_checks(install):
    check_model(predictor="median", band="level")

    code = (EXAMPLE / "median_forecast.py").read_text().split("\n", 2)[2]
    assert code in (ROOT / "docs/plug-ins.md").read_text()


def test_settings_reach_a_plug_in(install):
    settings = SeriesSettings(
        slot_minutes=60, predictor="median", band="level", predictor_options={"days": 3}
    )
    forecaster, curves = Forecaster(settings.model_config_for("a")), ordinary_days(16)
    for curve in curves:
        forecaster.learn(curve)

    band = forecaster.forecast()

    assert band.method == "median+level"
    np.testing.assert_array_equal(band.forecast, np.median(curves[-3:], axis=0))


def test_an_unknown_name_is_answered_with_the_installed_ones(install):
    with pytest.raises(ValueError, match=r"'meridian' is not one of arh-rkhs, .*, median"):
        SeriesSettings(predictor="meridian")


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("Unseeded", "forecast differs"),
        ("Forgetful", "forecast differs after dump and load"),
        ("Unstorable", "only numeric arrays and JSON"),
        ("Huge", "an integer of over 64 bits"),
        ("Yesterday", "'faulty' gave a forecast that is not finite"),
        ("Short", r"'faulty' gave a forecast of shape \(3,\), not \(24,\)"),
    ],
)
def test_the_checks_name_a_fault(install, name, fault):
    install("faulty", f"[fpcb_stream.predictors]\nfaulty = faulty_forecasts:{name}\n")

    with pytest.raises((AssertionError, InputError), match=fault):
        check_model(predictor="faulty")


@pytest.mark.parametrize(
    ("name", "target", "cause"),
    [
        ("gone", "no_such_module:Gone", "could not be loaded from no_such_module:Gone"),
        ("other", "faulty_forecasts:NoPredictor", "lacks predict"),
        ("median", "faulty_forecasts:Short", "offered by both"),
    ],
)
def test_a_broken_plug_in_is_named_and_harms_no_other(install, name, target, cause):
    install("broken", f"[fpcb_stream.predictors]\n{name} = {target}\nmean = {target}\n")

    with pytest.raises(InputError, match=cause):
        registry.predictor_class(name)
    assert registry.predictor_class("mean").__name__ == "Mean"
    assert registry.band_method("level").__name__ == "Level"
