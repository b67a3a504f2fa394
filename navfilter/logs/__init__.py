"""Logs in and tracks out. docs/formats.md describes every format."""

from navfilter.logs.drive import read_drive, read_truth
from navfilter.logs.matrix import read_matrix
from navfilter.logs.options import ReadOptions
from navfilter.logs.registry import LogInput
from navfilter.logs.table_writer import write_table
from navfilter.logs.track_writers import check_track_path, write_track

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
