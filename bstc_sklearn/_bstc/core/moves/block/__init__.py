"""Moves of many areas at once, on the exact likelihood of a window."""
