"""The stages of `PanelForecaster`. Arrays are (areas, periods), with NaN where unobserved."""
