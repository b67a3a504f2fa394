"""Geodesy, and the motion and measurement models with their Jacobians."""
