"""`DynamicBSTCRegressor`: BSTC's sampler applied to an autoregression of the changes."""
