"""The forecaster: terms built from the past, and paths that feed on themselves."""
