"""`PanelForecaster`: the estimator, its inputs and summary, and the stages in `core`."""
