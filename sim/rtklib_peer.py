"""RTKLIB's single-point mode, from Debian's rtklib, as a peer to measure against."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from navfilter.engine.loading.drive import read_drive
from navfilter.io.archives import unpack

GPS, GLONASS, GALILEO, QZSS, BEIDOU = 1, 4, 8, 16, 32
ALL_SYSTEMS = GPS | GLONASS | GALILEO | QZSS | BEIDOU
UBX_SYNC = b"\xb5\x62"


class Options(NamedTuple):
    """The defaults are the constellations and the mask that navfilter uses, and otherwise RTKLIB's own."""

    systems: int = ALL_SYSTEMS
    elevation_mask: float = 5  # degrees
    snr_mask: float = 0  # dB-Hz
    range_sigma: float = 0.3  # m; an epoch whose residuals are too large for it is refused
    raim: bool = False  # then try again without each satellite in turn

    def text(self) -> str:
        phase_sigma = self.range_sigma / 100  # its default ratio of code to phase
        lines = {
            "pos1-posmode": "single",
            "pos1-ionoopt": "brdc",
            "pos1-tropopt": "saas",
            "pos1-navsys": self.systems,
            "pos1-elmask": self.elevation_mask,
            "pos1-snrmask_r": "on" if self.snr_mask else "off",
            "pos1-snrmask_L1": ",".join([str(self.snr_mask)] * 9),  # for each 10° of elevation
            "pos1-posopt5": "on" if self.raim else "off",
            "stats-errphase": phase_sigma,
            "stats-errphaseel": phase_sigma,
            "out-outvel": "on",
        }
        return "".join(f"{key}={value}\n" for key, value in lines.items())


TUNINGS = [
    Options(systems, elevation_mask, snr_mask, *test)
    for systems, elevation_mask, snr_mask, test in product(
        (ALL_SYSTEMS, ALL_SYSTEMS & ~GLONASS, GPS | QZSS),
        (5, 15, 30),
        (0, 30, 38),
        ((0.3, True), (1.5, True), (6, True), (30, False)),
    )
]


def plain_rinex(files: Sequence[Path], folder: Path) -> list[Path]:
    """An observation file and its navigation files, unpacked. RTKLIB's own converter makes them of a UBX log."""
    first, *others = (unpack(path, Path(tempfile.mkdtemp(dir=folder)))[0] for path in files)
    with first.open("rb") as stream:
        opening = stream.read(4096)
    if b"RINEX VERSION" in opening or UBX_SYNC not in opening:
        return [first, *others]
    observations, navigation = folder / "converted.obs", folder / "converted.nav"
    command = ["convbin", "-r", "ubx", "-v", "3.03", "-od", "-os", "-oi", "-o", observations, "-n", navigation, first]
    subprocess.run(command, check=True, capture_output=True)
    return [observations, navigation, *others]


def command(rinex: Sequence[Path], options: Options, solution: Path) -> list[str | Path]:
    """rnx2rtkp ignores -sys, so the options go in a file, which this writes beside the solution."""
    (path := solution.with_suffix(".conf")).write_text(options.text())
    return ["rnx2rtkp", "-k", path, "-o", solution, *rinex]


def solved_epochs(solution: Path) -> int:
    return sum(not line.startswith("%") for line in solution.read_text().splitlines()) if solution.exists() else 0


def solutions(files: Sequence[Path], tunings: Sequence[Options] = TUNINGS) -> Iterator[tuple[Options, pd.DataFrame]]:
    """The fixes of each tuning that solves more than one epoch, with their Doppler velocity."""
    with tempfile.TemporaryDirectory() as scratch:
        rinex, solution = plain_rinex(files, Path(scratch)), Path(scratch, "rtklib.pos")
        for options in tunings:
            solution.unlink(missing_ok=True)
            subprocess.run(command(rinex, options, solution), check=False, capture_output=True)
            if solved_epochs(solution) > 1:
                yield options, read_drive(solution).fixes
