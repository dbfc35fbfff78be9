"""From a monthly CSV to a fan chart: ``python monthly.py panel.csv neighbours.csv``."""

import sys

import pandas as pd

from bstc_sklearn import PanelForecaster
from bstc_sklearn.plots import plot_forecast

table, neighbours = pd.read_csv(sys.argv[1]), pd.read_csv(sys.argv[2])
X, y = table[["state", "month"]], table["unemployment_rate"]
model = PanelForecaster(neighbours, unit="state", time="month", random_state=0).fit(X, y)
print(model.summary().round(2).to_string(), model.forecast(horizon=12).head(12), sep="\n\n")
plot_forecast(model, X, y, area="TX", horizon=12).figure.savefig("fan.png", dpi=150)
