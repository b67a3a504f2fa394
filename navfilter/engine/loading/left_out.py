"""Says which satellites and signals the corrections left out, and why."""

from collections.abc import Iterable
from itertools import groupby

from navfilter.gnss.corrections import LeftOut
from navfilter.gnss.glonass_slots import CHANNEL_ZERO
from navfilter.gnss.records import GLONASS, SYSTEM_NAMES, SYSTEMS
from navfilter.io.log import counted

UNKNOWN_DELAY = "range with only a second signal of unknown delay"


def satellites_left_out(left_out: LeftOut) -> str:
    parts = [
        f"{counted(len(satellites), what)} {why} ({_named(satellites)})"
        for satellites, what, why in (
            (left_out.no_ephemeris, "satellite", "without an ephemeris"),
            (left_out.unhealthy, "satellite", "marked unhealthy"),
            (left_out.unhealthy_signal, "second signal", "marked unhealthy"),
        )
        if satellites
    ]
    return "left out " + " and ".join(parts) if parts else ""


def _named(satellites: Iterable[int]) -> str:
    """'GPS G05; Galileo E11, E12', from their `satellite_number`."""
    return "; ".join(
        f"{SYSTEM_NAMES[system]} {', '.join(_name(system, number % 256) for number in numbers)}"
        for system, numbers in groupby(sorted(satellites), lambda number: number // 256)
    )


def _name(system: int, sat: int) -> str:
    is_channel = system == GLONASS and abs(sat - CHANNEL_ZERO) <= 7
    return f"channel {sat - CHANNEL_ZERO}" if is_channel else f"{SYSTEMS[system]}{sat:02}"
