"""Tests the odometry against the fixes, for wrong units, signs and clocks and for failures."""
