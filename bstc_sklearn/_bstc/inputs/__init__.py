"""From an estimator's arguments and labelled rows to the sampler's `Problem`."""
