"""One series' day step. It is pure: the service and the backtest both drive it."""
