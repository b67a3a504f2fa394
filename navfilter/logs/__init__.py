"""Logs in and tracks out. docs/reference/formats.md describes every format."""

from navfilter.logs.csv.matrix import read_matrix
from navfilter.logs.drive import read_drive, read_truth
from navfilter.logs.options import ReadOptions
from navfilter.logs.registry import LogInput
from navfilter.logs.writers.table import write_table
from navfilter.logs.writers.track import check_track_path, write_track

__all__ = [
    "LogInput",
    "ReadOptions",
    "check_track_path",
    "read_drive",
    "read_matrix",
    "read_truth",
    "write_table",
    "write_track",
]
