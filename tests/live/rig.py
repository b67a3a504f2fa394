"""Runs `live` on a thread, among real pipes, sockets and terminals. Tests wait for events, never for a set time."""

import fcntl
import json
import os
import select
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Geod

from navfilter.core.config import Config
from navfilter.io import ReadOptions
from navfilter.live.loop import LiveRun
from navfilter.live.sources import parse_sources

TIMEOUT = 120  # s, for what should take milliseconds, but may have to compile
URBAN = Path(__file__).parents[2] / "data" / "urban"
START = 1717243200
_SENTENCES = (URBAN / "gps.nmea").read_bytes().splitlines(keepends=True)
EPOCHS = [rmc + gga for rmc, gga in zip(_SENTENCES[::2], _SENTENCES[1::2], strict=True)]


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def distances(rows, track):
    """Metres between rows of the same times."""
    rows = pd.DataFrame(rows)
    np.testing.assert_allclose(rows["time"], track["time"], rtol=0, atol=1e-5)
    return Geod(ellps="WGS84").inv(rows["lon"], rows["lat"], track["lon"], track["lat"])[2]


class Running:
    def __init__(self, gnss, odometry=None, imu=None, config=None, options=None, base=None, **outputs):
        self.warnings, self.error, self._unread = [], None, b""
        self.pipe, self._end = os.pipe()
        if hasattr(fcntl, "F_SETPIPE_SZ"):  # so that a short log fills it
            fcntl.fcntl(self.pipe, fcntl.F_SETPIPE_SZ, 4096)
        named = {"gnss": gnss, "odometry": odometry, "imu": imu, "base": base}
        sources = parse_sources({role: text and str(text) for role, text in named.items()}, 115200)
        outputs = {"descriptor": self._end} | outputs
        self.run = LiveRun(sources, config or Config(), options or ReadOptions(), self.warnings.append, **outputs)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        try:
            self.run.run()
        except Exception as error:
            self.error = error
        os.close(self._end)

    def has_row(self, within):
        return b"\n" in self._unread or bool(select.select([self.pipe], [], [], within)[0])

    def line(self):
        """Empty at the end."""
        while b"\n" not in self._unread:
            assert self.has_row(TIMEOUT)
            if not (data := os.read(self.pipe, 1 << 16)):
                assert not self._unread, "the last line is cut"
                return b""
            self._unread += data
        line, _, self._unread = self._unread.partition(b"\n")
        return line + b"\n"

    def row(self):
        return json.loads(self.line())

    def join(self):
        self._thread.join(TIMEOUT)
        assert not self._thread.is_alive()
        if self.error:
            raise self.error

    def lines(self):
        lines = list(iter(self.line, b""))
        self.join()
        os.close(self.pipe)
        return lines

    def rows(self):
        """Those not yet read, once the run has ended."""
        return list(map(json.loads, self.lines()))

    def stop(self):
        self.run.stop()
        return self.rows()
