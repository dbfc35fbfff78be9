"""Linear algebra, random variates and diagnostics, which know nothing of the model."""
