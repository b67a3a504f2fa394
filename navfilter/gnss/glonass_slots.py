"""A phone that does not know a GLONASS satellite's slot gives its channel. The ephemerides tell which it was."""

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Records
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.records import GLONASS, HIGHEST_SAT
from navfilter.gnss.signals import frequency

CHANNEL_ZERO = 100  # plus the channel, in place of the slot
_STEP = 60  # s over which the sky counts as still


def is_channel(system: Integers, sat: Integers) -> Booleans:
    return (system == GLONASS) & (sat >= CHANNEL_ZERO - 7) & (sat <= CHANNEL_ZERO + 6)


def name_slots(observations: Records, ephemerides: Ephemerides) -> None:
    """Two satellites on opposite sides of the Earth share a channel. Take the one among the other tracked ones."""
    unnamed = is_channel(observations["system"], observations["sat"])
    steps = observations["time"] // _STEP
    slots = np.arange(1, HIGHEST_SAT[GLONASS] + 1)
    for step in np.unique(steps[unnamed]):
        now = steps == step
        tracked = np.unique(observations[["system", "sat"]][now & ~unnamed])
        overhead = _in_orbit(ephemerides, tracked["system"], tracked["sat"], step * _STEP)[2].sum(axis=1)
        known, chosen, positions = _in_orbit(ephemerides, np.full_like(slots, GLONASS), slots, step * _STEP)
        carriers, _ = ephemerides.signals(chosen, np.full_like(chosen, GLONASS), np.ones_like(chosen))
        height = overhead @ positions
        for number in np.unique(observations["sat"][now & unnamed]):
            carrier = frequency(np.array(GLONASS), np.array(1), np.array(int(number) - CHANNEL_ZERO))
            score = np.where(np.isclose(carriers, carrier), height, 0)
            if (score > 0).any():
                observations["sat"][now & unnamed & (observations["sat"] == number)] = known[score.argmax()]


def _in_orbit(
    ephemerides: Ephemerides, system: Integers, sat: Integers, time: float
) -> tuple[Integers, Integers, Floats]:
    """The satellites that have an ephemeris, its number, and their positions."""
    chosen = ephemerides.choose(system, sat, np.full(len(sat), time))
    sat, chosen = sat[chosen >= 0], chosen[chosen >= 0]
    return sat, chosen, ephemerides.states(chosen, np.full(len(sat), time), np.zeros(len(sat))).position
