"""What every other package shares: errors, settings, tables, dates, geodesy, safe files and the numba helpers."""
