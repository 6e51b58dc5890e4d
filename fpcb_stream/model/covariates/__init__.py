"""What covariates add to a forecast: a response to them, a regression on them, and the blend of those."""
