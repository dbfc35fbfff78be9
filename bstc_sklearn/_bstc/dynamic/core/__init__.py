"""The dynamic model: terms built from the past, and recursive simulation of future paths."""
