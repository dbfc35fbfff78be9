"""Time labels, read as steps of a calendar and written back."""
