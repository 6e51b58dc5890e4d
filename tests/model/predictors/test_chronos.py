"""The tests that download a model need the `chronos` extra, and run only with `pytest -m downloads`."""

from importlib.util import find_spec

import numpy as np
import pytest

from fpcb_stream.errors import InputError
from fpcb_stream.model import Forecaster, ModelConfig
from fpcb_stream.model.checks import check_model
from tests.model.curves import SLOTS, WAVE, ordinary_days, rmse, walk

MODEL = "amazon/chronos-bolt-tiny"
needs_model = pytest.mark.downloads


def chronos(model=MODEL, **options):
    return {"predictor": "chronos", "predictor_options": {"model": model, **options}}


@pytest.mark.skipif(find_spec("chronos") is not None, reason="the chronos extra is installed")
def test_without_the_extra_the_error_says_what_to_install():
    with pytest.raises(InputError, match=r"pip install 'fpcb-stream\[chronos\]'"):
        Forecaster(ModelConfig(**chronos()))


def test_an_unknown_option_is_refused():
    with pytest.raises(InputError, match="takes model and device, not size"):
        Forecaster(ModelConfig(**chronos(size="tiny")))


@needs_model
def test_it_passes_the_checks():
    check_model(**chronos())


@needs_model
def test_it_forecasts_the_right_day_after_a_gap():
    curves = ordinary_days(40)
    curves[30:32] = np.nan

    bands = walk(curves, **chronos())[1]

    assert rmse(bands, curves, range(32, 40)) < WAVE.std() / 2


@needs_model
def test_a_folder_gives_the_same_forecast_and_an_empty_one_is_named(tmp_path):
    from huggingface_hub import snapshot_download

    curves = ordinary_days(15)
    by_name, by_folder = (
        walk(curves, **chronos(model))[1][14] for model in (MODEL, snapshot_download(MODEL))
    )

    assert by_folder.forecast.shape == (SLOTS,)
    np.testing.assert_array_equal(by_name.forecast, by_folder.forecast)
    with pytest.raises(InputError, match="cannot load"):
        walk(curves, **chronos(str(tmp_path)))
