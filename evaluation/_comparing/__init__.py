"""`compare_models`: its folds, baselines and tables."""
