# %% [markdown]
# # From a DataFrame to tomorrow's bands
#
# Run this as a script, or cell by cell in VS Code, Spyder or Jupyter (with Jupytext). It needs
# `pip install '.[plots]' pandas`, and writes its files to the current folder.
#
# ## An office's load
#
# Made-up data: working hours, weekends, and cooling that follows the temperature. The last day is the one to
# forecast, so its rows have a temperature and no load.

# %%
import numpy as np
import pandas as pd

import fpcb_stream as fpcb

rng = np.random.default_rng(0)
times = pd.date_range("2026-03-02", "2026-04-21 23:00", freq="h", tz="Europe/Paris")
hour, day = times.hour.to_numpy(), pd.factorize(times.date)[0]
temperature = 15 + 5 * np.sin((hour - 9) * np.pi / 12) + rng.normal(0, 3, day.max() + 1)[day]
working = np.exp(-(((hour - 13) / 4.5) ** 4)) * (times.dayofweek < 5)
load = 20 + 30 * working + 0.8 * temperature + rng.normal(0, 1, len(times))

office = pd.DataFrame({"time": times, "kw": load, "temperature": temperature})
history = office.assign(kw=office.kw.where(day < day.max()))
history.tail(3)

# %% [markdown]
# ## Tomorrow
#
# Any series setting is an argument. A 90% band should hold the *whole* curve on nine days in ten.

# %%
options = {"value": "kw", "name": "office", "slot_minutes": 60, "levels": [0.8, 0.9], "unit": "kW"}
model = fpcb.fit(history, covariates=["temperature"], thresholds={"contract": 70}, **options)
print(model)
print(model.predict().head())
model.plot().savefig("tomorrow.png")

# %% [markdown]
# The day's total (kWh), its peak, and the chance of passing the contract's 70 kW:

# %%
print(model.summary().T)

# %% [markdown]
# The bootstrap's curves give the spread of anything else, such as the bill under a two-rate tariff:

# %%
samples = model.samples()
price = np.where(samples.time.dt.hour.between(7, 21), 0.27, 0.16)
print((samples.value * price).groupby(samples["sample"]).sum().quantile([0.05, 0.5, 0.95]))

# %% [markdown]
# ## The next evening
#
# A saved model carries on here, or in the service after `fpcb-stream import office.fpcb`.

# %%
model.save("office.fpcb")
model = fpcb.load("office.fpcb").update(office.tail(24))
print(model)

# %% [markdown]
# ## Would the bands have held?

# %%
result = fpcb.backtest(office, covariates=["temperature"], **options)
print(result.coverage)
result.plot().savefig("backtest.png")
result.report("backtest.html")

# %% [markdown]
# ## Bands around a forecast of your own
#
# Here it is simply the load of a week before. It stays as it is, and its score says how it compares.

# %%
mine = office.assign(yhat=office.kw.shift(7 * 24)).dropna()
print(fpcb.backtest(mine, forecast="yhat", **options).coverage)
