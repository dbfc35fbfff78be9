"""Gradient boosting on lags: its features, its trees and its estimator."""
