"""A file of points as a table, and the role of each column."""
