"""The rules that take a series from its readings to its messages, with no I/O and no clock.

`close.close_days` is the scheduler's half, and `issue.score_and_issue` the worker's. Each takes a batch of
states, and gives a transition for each. The service and `backtest` only load, call and store.
"""
