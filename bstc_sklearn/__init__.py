"""Bayesian spatio-temporal clustering of areal panels."""
