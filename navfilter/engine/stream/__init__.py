"""Runs the pipeline on live samples, which may come late or on clocks of their own."""
