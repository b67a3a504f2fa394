"""Reads logs and streams into tables, and writes tracks. No reader solves for a position.

docs/reference/formats.md describes every format.
"""

from navfilter.io.options import ReadOptions
from navfilter.io.registry import LogInput
from navfilter.io.tabular.matrix import read_matrix
from navfilter.io.writers.table import write_table
from navfilter.io.writers.track import check_track_path, write_track

__all__ = ["LogInput", "ReadOptions", "check_track_path", "read_matrix", "write_table", "write_track"]
