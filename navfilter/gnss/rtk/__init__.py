"""Positions relative to a base station: differential code, float ambiguities and their integers."""
