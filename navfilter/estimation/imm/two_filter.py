"""The bank with a whole log in hand: a two-filter smoother, and the runs of fixes that lie between two jumps."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Complexes, Floats, Record, Records
from navfilter.core.numerics.compiled import kernel
from navfilter.core.numerics.records import boxed
from navfilter.estimation.imm.bank import BANK
from navfilter.estimation.imm.track import SECTIONS, describe_all, run, samples_of
from navfilter.estimation.models.tuning import Tuning

NEIGHBOURS = 7  # steps, whose median velocity ignores the two of a jump away and back


class TwoFilters:
    def __init__(self, steps: Records, tuning: Tuning) -> None:
        self._tuning, self._record = tuning, boxed(tuning.record(*SECTIONS))
        self._samples = samples = samples_of(steps, self._record)
        reversed_ = samples[::-1].copy()
        reversed_["time"], reversed_["velocity"] = -reversed_["time"], -reversed_["velocity"]
        bank = np.zeros(1, BANK)
        run(bank, self._record, samples)  # only to learn how often each mode holds
        bank["size"] = 0
        self._backward = run(bank, self._record, reversed_)[::-1]
        bank["size"] = 0
        self._forward = run(bank, self._record, samples)

    def smooth(self, steps: Records) -> Complexes:
        """Rewrite the steps' `gnss_only`. Returns the shifts that share each jump between its two sides."""
        results, ahead = self._forward.copy(), self._backward["predicted"]
        _fuse(results["filtered"], ahead, self._tuning.mode.gate)
        results["unrest"] = (results["unrest"] + self._backward["unrest"]) / 2
        describe_all(self._record, results, steps)
        shifts = np.zeros(len(steps), complex)
        shifts[steps["has_fix"]] = _share_jumps(
            self._samples, results, ahead["pp"].copy(), self._record[0]["gnss_only"]
        )
        return shifts

    def excursions(self) -> Floats:
        """Rows of first time, last time and offset (m), for the runs of fixes that jump far away and later jump back.

        An end of the log or an outage can stand in for one jump, if the run is much the shorter of the two sides.
        """
        time, limits = self._samples["time"], self._tuning.rejection
        jumps, found = self._jumps(), []
        breaks = np.diff(time, prepend=-np.inf, append=np.inf) > max(limits.longest, 3 * _usual_interval(time))
        places = np.flatnonzero((jumps != 0) | breaks)
        ends = np.append(time, time[-1])[places].tolist()
        sizes, open_ended = jumps[places].tolist(), (breaks & (jumps == 0))[places].tolist()
        i = 0
        while i < len(places) - 1:
            j = _closing(i, ends, sizes, open_ended, limits.undo_match, self._tuning.prior.diffuse)
            if j > i:
                found.append((time[places[i]], time[places[j] - 1], max(abs(sizes[i]), abs(sizes[j]))))
            i = j if j > i and open_ended[j] else j + 1
        return np.array(found).reshape(-1, 3)

    def _jumps(self) -> Complexes:
        """Before each fix and after the last: a step that no motion explains, and that both sides' tracks share."""
        before, after = self._forward["filtered"][:-1], self._backward["filtered"][1:]
        dt, tuning = np.diff(self._samples["time"]), self._tuning
        travel = (before["velocity"] - after["velocity"]) / 2 * dt
        of_fixes, of_tracks = np.diff(self._samples["point"]) - travel, after["point"] - before["point"] - travel
        variance = (
            before["pp"] + after["pp"] + (tuning.gnss_only.gentlest * tuning.gnss_only.motion_ratio**2) ** 2 * dt**3
        )
        clear = abs(of_tracks) > tuning.mode.gate * np.sqrt(variance + (tuning.gnss_only.jump_size / 2) ** 2)
        jumps = np.where(clear & (2 * abs(of_fixes - of_tracks) < abs(of_fixes)), of_tracks, 0)
        return np.pad(np.where(jumps == 0, self._hops(), jumps), 1)

    def _hops(self) -> Complexes:
        """Steps that no vehicle can make between its neighbours. The filters follow those if the fixes are sparse."""
        from scipy.ndimage import median_filter  # here, so that a run without smoothing does not wait for it

        dt, step, tuning = np.diff(self._samples["time"]), np.diff(self._samples["point"]), self._tuning
        velocity = step / dt
        usual = [median_filter(part, NEIGHBOURS, mode="mirror") for part in (velocity.real, velocity.imag)]
        excess = step - (usual[0] + 1j * usual[1]) * dt
        possible = np.hypot(
            tuning.odometry_check.acceleration * dt**2 / 4, tuning.mode.gate * tuning.gnss_only.jump_size / 2
        )
        return np.where((abs(excess) > possible) & (dt > tuning.gnss_only.hold_time), excess, 0)


def _usual_interval(time: Floats) -> float:
    return float(np.median(np.diff(time))) if len(time) > 1 else 0.0


def _closing(i: int, times: list[float], jumps: list[complex], open_ended: list[bool], match: float, far: float) -> int:
    """Where the excursion that starts at place i ends, or i.

    It may last a second for each metre of its offset. It must be much shorter than the fixes on its two sides, or if
    it is `far` beyond what multipath does, just shorter.
    """
    before, total = times[i] - times[i - 1] if i else 0.0, jumps[i]
    for j in range(i + 1, len(times)):
        length, after = times[j] - times[i], times[min(j + 1, len(times) - 1)] - times[j]
        if open_ended[i] or open_ended[j]:
            sides = after if open_ended[i] else before
            lone = j == i + 1 and open_ended[i] != open_ended[j]
            return j if lone and length < match * min(sides, abs(jumps[i] + jumps[j])) else i
        if length > abs(jumps[i]):
            break
        if abs(total := total + jumps[j]) < match * abs(jumps[i]):
            return j if length < (before + after) * (1.0 if abs(jumps[i]) > far else match) else i
    return i


def _fuse(past: Records, future: Records, gate: float) -> None:
    """The product of the forward filter's Gaussian and the backward one's prediction, whose velocity is reversed.

    Where they contradict each other, across a jump, the variances of both positions are raised until they do not.
    """
    apart, faster = future["point"] - past["point"], -future["velocity"] - past["velocity"]
    widening = np.maximum(abs(apart) ** 2 / (2 * gate**2 * (past["pp"] + future["pp"])), 1)
    own, pv, vv = widening * past["pp"], past["pv"].copy(), past["vv"].copy()
    a, b, c = own + widening * future["pp"], pv - future["pv"], vv + future["vv"]
    determinant = np.maximum(a * c - b**2, 1e-9 * a * c)
    by_position, by_velocity = (c * apart - b * faster) / determinant, (a * faster - b * apart) / determinant
    past["point"] += own * by_position + pv * by_velocity
    past["velocity"] += pv * by_position + vv * by_velocity
    past["pp"] = np.maximum(own - (c * own**2 - 2 * b * own * pv + a * pv**2) / determinant, 1e-9)
    past["vv"] = np.maximum(vv - (c * pv**2 - 2 * b * pv * vv + a * vv**2) / determinant, 1e-9)


@kernel
def _share_jumps(samples: Records, results: Records, from_future: Floats, tuning: Record) -> Complexes:
    """Either side of a jump may be the wrong one, so each gives way by half, fading as a Gauss-Markov error does."""
    count = len(samples)
    halves, kept, shifts = np.zeros(count, np.complex128), np.zeros(count), np.zeros(count, np.complex128)
    for k in range(1, count):
        dt, earlier, later = samples[k].time - samples[k - 1].time, results[k - 1].filtered, results[k].filtered
        jump = later.point - earlier.point - (earlier.velocity + later.velocity) * (dt / 2)
        kept[k] = math.exp(-dt / tuning.sharing_time)
        explained = min(results[k].predicted.pp, from_future[k - 1]) / 4 + (dt**3 / 2) ** 2 + tuning.smoothed_scatter**2
        halves[k] = jump / 2 * kept[k] * abs(jump) ** 2 / (abs(jump) ** 2 + explained)
    carried = 0j
    for k in range(1, count):
        carried = carried * kept[k] + halves[k]
        shifts[k] -= carried
    carried = 0j
    for k in range(count - 1, 0, -1):
        carried = carried * kept[k] + halves[k]
        shifts[k - 1] += carried
    return shifts
