"""The estimators, and the classes that they share."""
