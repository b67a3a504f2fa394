"""Turns a reader's raw tables into sound ones: in order, on one clock, in known units and without repeats."""
