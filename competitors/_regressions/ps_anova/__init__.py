"""The P-spline ANOVA model: its coordinates, bases, fit and forecasts."""
