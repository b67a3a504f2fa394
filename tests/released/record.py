"""Writes fixtures/ from the navfilter that is imported, which must be a release.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/released/record.py

Version 0.1.0 is commit b2567f6, and fills the top of fixtures/. Version 0.3.0 is commit 8f725bc, and has a folder of
its own for its interface and for the formats that it added. Never record from later code to make a test pass.
"""

import json
import re
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from surface import BATCH, FIXTURES, SIMULATE, STUDY, flags, outputs, run, signatures

import navfilter

ROWS_KEPT = 20  # of each simulated table


def record_stored_files():
    run(*SIMULATE)
    Path("samples").mkdir()
    for path in Path("drive").iterdir():
        table = pd.read_csv(path, dtype=str)
        table.iloc[:: -max(1, len(table) // ROWS_KEPT)][::-1].to_csv(Path("samples", path.name), index_label="row")
    for name in ("a/gps.csv", "a/odometry.csv", "b/gps.csv"):
        Path("fleet", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path("drive", Path(name).name), Path("fleet", name))
    run(*BATCH)
    run(*STUDY)
    for name in ("samples", "fleet", "batch", "study"):
        shutil.copytree(name, FIXTURES / name, dirs_exist_ok=True)
    sensors = ("--odometry", "drive/odometry.csv", "--pseudoranges", "drive/pseudoranges.csv")
    run("replay", "drive/gps.csv", *sensors, "--protection", "-o", FIXTURES / "track.csv")


def record_later_files(target):
    """The range CSV with rates, and what `live` stores."""
    data = Path(navfilter.__file__).parents[1] / "data"
    run("convert", data / "raw/rover.obs", "--nav", data / "raw/brdc.nav", "--gnss", "raw", "-o", "ranges.csv")
    ranges = pd.read_csv("ranges.csv", dtype=str)
    ranges[ranges.time.isin(ranges.time.unique()[:5])].to_csv(target / "ranges.csv", index=False)
    Path("sent.nmea").write_bytes(b"".join((data / "urban/gps.nmea").read_bytes().splitlines(True)[:30]))
    live = [sys.executable, "-m", "navfilter", "live", "sent.nmea", "-o", "live.csv", "--record", "recording.nmea"]
    (target / "live.jsonl").write_bytes(subprocess.run(live, capture_output=True, check=True).stdout)
    for name in ("live.csv", "recording.nmea"):
        shutil.copy(name, target)


def record_interface(folder, target):
    interface = {"version": navfilter.__version__, "flags": flags(), "signatures": signatures(), **outputs(folder)}
    text = json.dumps(interface, indent=1)
    text = re.sub(r'\{\s+"kind"[^{}]*\}|\[\n[^][]*\]', lambda entry: " ".join(entry[0].split()), text)  # a line each
    (target / "interface.json").write_text(text + "\n")


if __name__ == "__main__":
    is_first = navfilter.__version__ == "0.1.0"
    target = FIXTURES if is_first else FIXTURES / navfilter.__version__
    target.mkdir(exist_ok=True)
    with TemporaryDirectory() as scratch, chdir(scratch):
        record_stored_files() if is_first else record_later_files(target)
    with TemporaryDirectory() as scratch:
        record_interface(scratch, target)
