"""The service's engine with no service: the DataFrame API, and the work of the commands on files.

Tables (reader.py) and files (histories.py) both become series (inputs.py) for the one driver (driver.py).
`fit` is in model.py, and `backtest` in backtest.py and runs.py; outputs.py, comparison.py and replay.py serve
the commands.
"""
