"""What the frequentist competitors share: Gaussian predictions, scaling and spatial lags."""
