"""Signals, navigation messages, ephemerides, orbits and the atmosphere, and from them corrected ranges and a fix."""
