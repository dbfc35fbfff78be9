"""The columns of a table, read as ids, numbers and categories."""
