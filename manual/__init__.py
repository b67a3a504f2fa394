"""Builds the manual from docs/ and the code, and runs its examples."""
