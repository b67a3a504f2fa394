"""Runs a drive through the filter: loading, the pipeline, replay, the columns of the track and the warnings."""
