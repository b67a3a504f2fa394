"""Delimited text and DataFrames: separators, headers, which column is which, and their times."""
