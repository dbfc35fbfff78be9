"""What every estimator shares: reading arguments and rows, saving, and scoring."""
