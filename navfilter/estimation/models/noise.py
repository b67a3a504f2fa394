"""The sources of noise. Each has a variance, which the adaptive method learns and the EKFs keep fixed.

The `noise` section of tuning.toml says what each is.
"""

from navfilter.core.numerics.arrays import Record
from navfilter.core.numerics.compiled import part

NAMES: list[str] = []


def _source(name: str) -> int:
    NAMES.append(name)
    return len(NAMES) - 1


FIX = _source("fix")
MULTIPATH = _source("multipath")
OFFSET = _source("offset")
RECEIVER_VELOCITY = _source("receiver_velocity")
DISTANCE = _source("distance")
SLIP = _source("slip")
LATERAL_VELOCITY = _source("lateral_velocity")
TURN = _source("turn")
STEERING = _source("steering")
GYRO_BIAS = _source("gyro_bias")
GYRO_WALK = _source("gyro_walk")
GYRO_AT_REST = _source("gyro_at_rest")
MANOEUVRE = _source("manoeuvre")
FORCE = _source("force")
TILT = _source("tilt")
NON_HOLONOMIC = _source("non_holonomic")
CLOCK = _source("clock")
CLOCK_OFFSET = _source("clock_offset")
RANGE = _source("range")
MULTIPATH_RANGE = _source("range_multipath")
RATE = _source("rate")
# No noise, but learned alike: the share of ranges that are NLOS.
NLOS = _source("nlos")
SOURCES = len(NAMES)
UNLEARNED, SLOTS = SOURCES, SOURCES + 1  # a spare slot whose variance stays 1
# Those that are known beforehand to within a small factor.
STEADY = [GYRO_WALK, FORCE, TILT, NON_HOLONOMIC, RANGE, MULTIPATH_RANGE, RATE, NLOS]


@part
def variance_of(node: Record, source: int) -> float:
    return float(node.long_term[source]) * float(node.short_term[source])


@part
def add_evidence(node: Record, source: int, redundancy: float, squared: float) -> None:
    """A residual whose square was `squared` times what the source's present variance leads one to expect."""
    node.rss[source] += redundancy * squared * variance_of(node, source)
    node.redundancy[source] += redundancy
