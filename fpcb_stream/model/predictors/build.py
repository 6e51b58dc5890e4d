"""A series' predictor, with the parts that any predictor can be given."""

from fpcb_stream.model import registry
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.predictors.base import Predictor
from fpcb_stream.model.predictors.covariates import WithCovariates
from fpcb_stream.model.predictors.day_types import WithDayTypes


def build_predictor(config: ModelConfig, with_covariates: bool = False) -> Predictor:
    """The predictor that `config` names, with the effects of day types and, if asked, of the covariates."""
    predictor: Predictor = registry.predictor_class(config.predictor)(config)
    if config.predictor == "external":  # the user's forecast stays as it is
        return predictor
    predictor = WithDayTypes(predictor)
    return WithCovariates(predictor) if with_covariates else predictor
