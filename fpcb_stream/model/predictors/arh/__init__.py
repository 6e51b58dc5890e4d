"""The parts of the default predictor."""
