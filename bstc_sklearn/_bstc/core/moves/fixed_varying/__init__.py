"""The moves of the levels of areas and periods, and of the walks of coefficients."""
