"""The average of several regressors: its members and its estimator."""
