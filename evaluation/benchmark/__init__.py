"""The benchmark command, ``python -m evaluation.benchmark``. It has no Python interface."""
