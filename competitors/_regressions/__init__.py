"""Panel regressions on covariates: pooled, fixed effects, spatial lag and P-spline."""
