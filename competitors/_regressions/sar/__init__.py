"""The spatial lag model and its likelihood."""
