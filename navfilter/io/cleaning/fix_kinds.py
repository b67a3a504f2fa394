"""What logs say of how a position was found: each format's codes as `tables.Quality`, and masts and Wi-Fi.

GGA outranks GNS, whose best letter outranks that of RMC or GLL. A CSV's `quality` holds GGA's numbers or words such as
`rtk float`, and is left out if a tenth of its cells are something else. The numbers of `fix_type` differ between makers
and give no quality; its 1 is no fix if the column also holds a 3. Without a stated accuracy, a `provider` of `wifi`
gets a `sigma` of 100 m, and `network` or `cell` 1000 m.
"""

from functools import lru_cache
from math import inf, isnan, nan

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Booleans, Floats
from navfilter.core.tables import Quality
from navfilter.io.log import Log, counted
from navfilter.io.tabular.column_names import squash
from navfilter.io.tabular.numerals import to_number

NO_FIX_WORDS = {"v", "void", "invalid", "none", "no", "nofix", "false"}
# GGA's 3 is the Precise Positioning Service, and some makers write 9 for SBAS.
GGA_CODES = {int(quality): quality for quality in Quality} | {3: Quality.PLAIN, 9: Quality.DIFFERENTIAL}
# The mode letters of GNS, RMC and GLL, best first.
MODE_LETTERS = {
    "R": Quality.RTK_FIXED,
    "F": Quality.RTK_FLOAT,
    "D": Quality.DIFFERENTIAL,
    "P": Quality.PLAIN,
    "A": Quality.PLAIN,
    "E": Quality.DEAD_RECKONED,
    "M": Quality.MANUAL,
    "S": Quality.SIMULATED,
}
_WORDS = {
    word: quality
    for quality, words in {
        Quality.PLAIN: "plain gps gnss sps pps single autonomous standalone standard 2d 3d",
        Quality.DIFFERENTIAL: "differential dgps dgnss sbas waas egnos ppp",
        Quality.RTK_FIXED: "rtk rtkfixed fixedrtk fixed rtkinteger",
        Quality.RTK_FLOAT: "rtkfloat floatrtk float frtk",
        Quality.DEAD_RECKONED: "deadreckoned deadreckoning dr estimated extrapolated",
        Quality.MANUAL: "manual manualinput",
        Quality.SIMULATED: "simulated simulation simulator sim",
    }.items()
    for word in words.split()
}
_NOT_MEASURED = {Quality.DEAD_RECKONED: "dead-reckoned", Quality.MANUAL: "manual", Quality.SIMULATED: "simulated"}
# m per axis, for a position that states no accuracy. Android's "network" may be either kind.
_WIFI_SIGMA, _MAST_SIGMA = 100.0, 1000.0
_NETWORK_SIGMAS = dict.fromkeys(("wifi", "wlan"), _WIFI_SIGMA) | dict.fromkeys(
    ("network", "net", "nlp", "cell", "cellular", "celltower", "cellid", "gsm", "lbs"), _MAST_SIGMA
)


@lru_cache(maxsize=256)
def quality_of(text: str) -> float:
    """From one of GGA's numbers or a word. 0 for no fix, NaN if it does not say, and infinity for anything else."""
    word, number = squash(text), to_number(text)
    if word in NO_FIX_WORDS or number in (0, -1):
        return 0.0
    if isnan(number) or word in ("unknown", "fix"):  # "fix" is any fix to some, and an RTK one to others
        return nan
    return float(GGA_CODES.get(number) or _WORDS.get(word.removesuffix("fix"), inf))  # type: ignore[call-overload]


def without_fix(codes: Floats, log: Log) -> Booleans:
    """From a column of fix types. 1 is a fix as a flag and in GGA, but not where 2 and 3 stand for 2D and 3D."""
    log.fix_type_has_3d |= bool((codes == 3).any())
    if log.fix_type_has_3d and (codes == 1).any():
        log.notes.append("its fix types include 3, for 3D, so type 1 is taken as no fix, as PX4 and MAVLink write it")
    elif (codes == 1).any() and (codes > 3).any():
        log.notes.append("fix type 1 is taken as a fix, as in GGA; if it means none, as in PX4, remove those rows")
    return codes < 1 + log.fix_type_has_3d


@lru_cache(maxsize=256)
def network_sigma(provider: str) -> float:
    """The error to expect of a position from masts or Wi-Fi. NaN for any other provider."""
    return _NETWORK_SIGMAS.get(squash(provider), nan)


def with_network_sigma(fixes: pd.DataFrame, log: Log) -> pd.DataFrame:
    """`provider` holds each row's `network_sigma`, which stands in where the row states no accuracy."""
    if "provider" not in fixes or not (labelled := fixes["provider"].notna()).any():
        return fixes
    sigma = fixes.get("sigma", pd.Series(nan, fixes.index))
    silent = labelled & ~(np.isfinite(sigma) & (sigma > 0))
    note = f"has {counted(int(labelled.sum()), 'position')} from masts or Wi-Fi"
    if silent.any():
        given = " or ".join(f"{value:g}" for value in np.unique(fixes["provider"][silent]))
        note += f"; a sigma of {given} m is assumed for the {silent.sum():,} without a stated accuracy"
    log.notes.append(note)
    return fixes.assign(sigma=sigma.mask(silent, fixes["provider"]))


def note_unmeasured(quality: pd.Series, log: Log) -> None:
    counts = {word: int((quality == code).sum()) for code, word in _NOT_MEASURED.items()}
    if total := sum(counts.values()):
        kinds = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
        log.notes.append(f"marks {counted(total, 'fix')} as not measured from satellites: {kinds}")
