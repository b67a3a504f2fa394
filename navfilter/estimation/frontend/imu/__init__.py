"""Levels an IMU's samples, and checks its units, its axes and its mounting."""
