"""JSON lines, read by the rules of a CSV file."""

from navfilter.io.formats.csv import read_table
from navfilter.io.log import Log
from navfilter.io.source import Source
from navfilter.io.tabular.json_lines import JsonLines


def read(source: Source, log: Log) -> None:
    read_table(JsonLines(source, log), log)
