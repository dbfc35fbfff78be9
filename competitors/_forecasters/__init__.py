"""Models that forecast from each area's past, and their combination."""
