"""Chains: starting, tuning, running side by side and stopping."""
