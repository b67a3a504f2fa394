"""Fits the tuning record to recorded and simulated drives. See docs/method/fitting.md."""
