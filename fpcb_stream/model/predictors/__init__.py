"""Predictors: each forecasts a day's curve from the days before it."""
