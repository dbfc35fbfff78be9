"""Updates of the fixed effects of areas and periods, and of the time-varying coefficients."""
