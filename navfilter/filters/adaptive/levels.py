"""Learns the level of every noise source by one rule, variance component estimation:

    level = (energy + trust × expected) / (freedom + trust)

`energy` is the squared noise that the solution assigns to the source, `freedom` the degrees of freedom that this
used, and `trust` the weight of the expectation. The rule runs twice. Over minutes it gives a source's base, expected to
be its default; over seconds it gives the swell on top of that, expected to be 1.
"""

import numpy as np

from navfilter.arrays import Floats, Record, Records
from navfilter.compiled import kernel
from navfilter.models.state import SOURCES

BASE, SWELL = 0, 1
HISTORY_SHAPE = (2, 2, SOURCES)  # tier, energy or freedom, source
WIDEST_FACTOR = 1e6


@kernel
def relevel(steps: Records, nodes: Records, first: int, keep: int, end: int, history: Floats, tuning: Record) -> None:
    """Set the levels of nodes first to end. `history` sums up all before `first`, and is moved on to `keep`."""
    sums = np.empty((end - first, 2, SOURCES))
    running = np.empty((2, SOURCES))
    for tier in (SWELL, BASE):
        span, trust = tuning.span[tier], tuning.trust[tier]
        for i in range(SOURCES):
            running[0, i], running[1, i] = history[tier, 0, i], history[tier, 1, i]
        for k in range(first, end):
            node = nodes[k]
            for i in range(SOURCES):
                kept = span[i] / (span[i] + steps[k].dt)
                sums[k - first, 0, i], sums[k - first, 1, i] = running[0, i] * kept, running[1, i] * kept
                running[0, i] = sums[k - first, 0, i] + _energy(node, tier, i)
                running[1, i] = sums[k - first, 1, i] + node.freedom[i]
            if k + 1 == keep:
                for i in range(SOURCES):
                    history[tier, 0, i], history[tier, 1, i] = running[0, i], running[1, i]
        for i in range(SOURCES):
            running[0, i] = running[1, i] = 0.0
        for k in range(end - 1, first - 1, -1):
            node = nodes[k]
            for i in range(SOURCES):
                energy, freedom = running[0, i] + _energy(node, tier, i), running[1, i] + node.freedom[i]
                expected = tuning.level[i] if tier == BASE else 1.0
                found = (sums[k - first, 0, i] + energy + trust[i] * expected) / (
                    sums[k - first, 1, i] + freedom + trust[i]
                )
                found = min(found, expected * WIDEST_FACTOR)
                if tier == BASE:
                    node.base[i] = found
                else:
                    node.swell[i] = found
                kept = span[i] / (span[i] + steps[k].dt)
                running[0, i], running[1, i] = energy * kept, freedom * kept


@kernel
def _energy(node: Record, tier: int, source: int) -> float:
    """Each tier explains what the other leaves."""
    return node.energy[source] / (node.swell[source] if tier == BASE else node.base[source])
