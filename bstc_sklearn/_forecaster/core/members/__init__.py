"""The two models that are blended: one of continuous values, and one of counts."""
