"""Exponential smoothing: its recursion, its search and its estimator."""
