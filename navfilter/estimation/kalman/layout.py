"""Builds the state vector for a run, from the blocks that its sensors need and a pool of slots for the satellites.

Models name a variable by its key, from `models/state.py`. A node's `place` says where each key's variable is in the
state vector. A block gets its places when its sensor first appears, so a run pays only for the sensors that it has.
"""

import numpy as np

from navfilter.core.numerics.arrays import Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.records import blank, joined
from navfilter.core.numerics.simd import SIMD_WIDTH
from navfilter.estimation.models import state as s
from navfilter.estimation.models.satellites import SLOT, no_slots

_PLACES = np.dtype([("keys", "i8"), ("used", "i8"), ("slots", "i8"), ("place", "i2", s.KEYS)], align=True)
_POOLED = np.dtype([*SLOT.descr, ("place", "i8"), ("row", "i8")])


class Layout:
    def __init__(self, release_after: float | None = None) -> None:
        """A satellite that has not been seen for `release_after` seconds gives up its slot. With None, none has one."""
        self._now, self._pool, self._release_after = blank(1, _PLACES), no_slots(0, _POOLED), release_after
        self._now["place"] = -1

    @property
    def size(self) -> int:
        """Of the state vector so far."""
        return -(-int(self._now["used"][0]) // SIMD_WIDTH) * SIMD_WIDTH

    def assign(self, steps: Records, nodes: Records, ranges: Records) -> None:
        """Write each node's `keys`, `place`, `known`, `used` and `size`, and each range's `slot` and its history."""
        lacking = self._now["slots"][0] + len(ranges) - len(self._pool) if self._release_after else 0
        if lacking > 0:
            self._pool = joined(self._pool, no_slots(lacking, _POOLED))
        _assign(self._now, self._pool, self._release_after or 0.0, steps, nodes, ranges)
        if lacking > 0:
            self._pool = joined(self._pool[: self._now["slots"][0]])


@kernel(allocates=False)
def _assign(states: Records, pool: Records, release: float, steps: Records, nodes: Records, ranges: Records) -> None:
    now, end = states[0], 0
    for k in range(len(steps)):
        step, node = steps[k], nodes[k]
        first, end, node.known = end, end + step.range_count, now.used
        _include(now, 0, s.VEHICLE_END)  # first, so that its places equal its keys
        if step.motion.has_imu:
            _include(now, s.IMU_FRAME, s.IMU_END)
        if step.motion.has_wheel and (step.motion.has_imu or step.range_count or now.place[s.CLOCK] >= 0):
            _include(now, s.CLOSURE, s.CLOSURE + 2)
        for i in range(first, end):
            _include(now, s.HEIGHT, s.SYSTEM_BIAS)
            if ranges[i].system:
                _include(now, s.SYSTEM_BIAS + ranges[i].system - 1, s.SYSTEM_BIAS + ranges[i].system)
            ranges[i].slot = -1
            if release and ranges[i].pseudorange == ranges[i].pseudorange:
                _take_slot(now, pool, release, ranges[i], step.time, step.first_range + i - first)
        node.keys, node.used, node.size = _rounded(now.keys), now.used, _rounded(now.used)
        for key in range(s.KEYS):
            node.place[key] = now.place[key]


@part
def _rounded(count: int) -> int:
    return (count + SIMD_WIDTH - 1) // SIMD_WIDTH * SIMD_WIDTH


@part
def _include(now: Record, first: int, end: int) -> None:
    if now.place[first] < 0:
        for key in range(first, end):
            now.place[key], now.used = now.used, now.used + 1
        now.keys = max(now.keys, end)


@part
def _take_slot(now: Record, pool: Records, release: float, signal: Record, time: float, row: int) -> None:
    """The satellite's own slot, or else one that has been released, or else a new one."""
    chosen, signal.slot_age, signal.previous = now.slots, np.inf, 0
    for i in range(now.slots):
        if pool[i].system == signal.system and pool[i].sat == signal.sat:
            chosen = i
            if time - pool[i].seen <= release:
                signal.slot_age, signal.previous = time - pool[i].seen, row - pool[i].row
            break
        if time - pool[i].seen > release and (chosen == now.slots or pool[i].seen < pool[chosen].seen):
            chosen = i
    slot = pool[chosen]
    if chosen == now.slots:
        slot.place, now.used, now.slots = now.used, now.used + 1, now.slots + 1
    slot.row = row
    slot.system, slot.sat, slot.seen, signal.slot = signal.system, signal.sat, time, slot.place
