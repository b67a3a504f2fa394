"""RTCM's observation messages: MSM4 to MSM7, and the legacy 1002, 1004, 1010 and 1012."""

from math import inf, isnan, nan
from typing import NamedTuple

from navfilter.io.formats.receivers.epochs import LIGHT_SPEED, Measurement, wavelength

MSM_SYSTEMS = {107: "G", 108: "R", 109: "E", 110: "S", 111: "J", 112: "C", 113: "I"}  # by the number's first digits
LEGACY = {1002: "G", 1004: "G", 1010: "R", 1012: "R"}

_LIGHT_MILLISECOND = LIGHT_SPEED / 1e3  # m
_MOST_CELLS = 64
_ROLLOVER = 1500  # cycles, by which a legacy message moves a phase that has strayed too far from the code
_FIRST_SBAS = 40
# Runs of signal ids: the first id, and the RINEX band and modes.
_SIGNAL_RUNS = {
    "G": {2: "1CPW", 8: "2CPW", 15: "2SLX", 22: "5IQX", 30: "1SLX"},
    "R": {2: "1CP", 8: "2CP"},
    "E": {2: "1CABXZ", 8: "6CABXZ", 14: "7IQX", 18: "8IQX", 22: "5IQX"},
    "J": {2: "1CE", 9: "6SLX", 15: "2SLX", 22: "5IQX", 30: "1SLX"},
    "C": {2: "2IQX", 8: "6IQX", 14: "7IQX", 22: "5DPX", 25: "7D", 30: "1DPX"},
}
_SIGNALS = {
    (system, first + place): run[0] + mode
    for system, runs in _SIGNAL_RUNS.items()
    for first, run in runs.items()
    for place, mode in enumerate(run[1:])
}


def _spans(least: list[float]) -> list[tuple[float, float]]:
    return list(zip(least, [*least[1:], inf], strict=True))


# The seconds of lock that each value of an indicator stands for: DF402, DF407 and DF013.
_LOCK = _spans([0.0, *(2**index * 0.016 for index in range(1, 16))])
_FINE_LOCK = (
    _spans([(index if index < 64 else (index % 32 + 32) << index // 32 - 1) / 1e3 for index in range(705)])
    + [(0.0, 0.0)] * 319
)  # reserved values
_LEGACY_LOCK = _spans([*(((24 + index % 24) << index // 24) - 24 for index in range(127)), 937])


class Observed(NamedTuple):
    system: str
    stamp: int  # ms of the system's week; for GLONASS, three bits of weekday and then ms of Moscow's day
    more_follow: bool  # for the same epoch
    measurements: list[Measurement]


class _Cursor:
    """Reads bit fields in turn. Reading past the end is a ValueError."""

    def __init__(self, payload: bytes, start: int) -> None:
        self._bits, self._left = int.from_bytes(payload), 8 * len(payload) - start

    def take(self, width: int) -> int:
        self._left -= width
        return self._bits >> self._left & (1 << width) - 1

    def several(self, count: int, width: int) -> list[int]:
        run, mask = self.take(count * width), (1 << width) - 1
        return [run >> shift & mask for shift in range((count - 1) * width, -1, -width)]

    def signed(self, count: int, width: int, unit: float) -> list[float]:
        """The most negative value means that there is none."""
        sign = 1 << width - 1
        return [nan if value == sign else ((value ^ sign) - sign) * unit for value in self.several(count, width)]

    def members(self, width: int) -> list[int]:
        """The places of a mask's set bits, from 1."""
        return [place for place, digit in enumerate(f"{self.take(width):0{width}b}", 1) if digit == "1"]


def read_msm(number: int, payload: bytes, channels: dict[int, int]) -> Observed:
    """`channels` holds GLONASS's frequency numbers by slot. MSM5 and MSM7 add to it, and the others need it."""
    system, has_rates, is_fine = MSM_SYSTEMS[number // 10], number % 10 in (5, 7), number % 10 >= 6
    bits = _Cursor(payload, 24)
    stamp, more_follow, _ = bits.take(30), bool(bits.take(1)), bits.take(18)
    sats, signals = bits.members(64), [_SIGNALS.get((system, signal), "??") for signal in bits.members(32)]
    if len(sats) * len(signals) > _MOST_CELLS:
        raise ValueError(number)
    cells = [divmod(cell - 1, len(signals)) for cell in bits.members(len(sats) * len(signals))]

    whole = bits.several(len(sats), 8)
    extended = bits.several(len(sats), 4) if has_rates else []
    rough = [
        nan if milliseconds == 255 else (milliseconds + fraction / 1024) * _LIGHT_MILLISECOND
        for milliseconds, fraction in zip(whole, bits.several(len(sats), 10), strict=True)
    ]
    rough_rates = bits.signed(len(sats), 14, 1.0) if has_rates else [nan] * len(sats)

    count = len(cells)
    codes = bits.signed(count, 20 if is_fine else 15, _LIGHT_MILLISECOND / 2 ** (29 if is_fine else 24))
    phases = bits.signed(count, 24 if is_fine else 22, _LIGHT_MILLISECOND / 2 ** (31 if is_fine else 29))
    locks = [(_FINE_LOCK if is_fine else _LOCK)[index] for index in bits.several(count, 10 if is_fine else 4)]
    halves = bits.several(count, 1)
    strengths = [value / (16 if is_fine else 1) or nan for value in bits.several(count, 10 if is_fine else 6)]
    rates = bits.signed(count, 15, 1e-4) if has_rates else [nan] * count

    if system == "R":
        channels |= {sat: value - 7 for sat, value in zip(sats, extended, strict=False) if value <= 13}
    measurements = []
    for (row, column), code, phase, rate, cn0, lock, half in zip(
        cells, codes, phases, rates, strengths, locks, halves, strict=True
    ):
        sat, signal = sats[row], signals[column]
        length = wavelength(system, signal, channels.get(sat) if system == "R" else 0)
        values = rough[row] + code, (rough[row] + phase) / length, -(rough_rates[row] + rate) / length
        measurements.append(Measurement(system, sat, signal, *values, cn0, lock, half))
    return Observed(system, stamp, more_follow, measurements)


class LegacyDecoder:
    def __init__(self, channels: dict[int, int]) -> None:
        self._channels = channels
        self._leads: dict[tuple[str, int, str], tuple[float, float]] = {}  # cycles of phase less code, and the lock

    def read(self, number: int, payload: bytes) -> Observed:
        system, bits = LEGACY[number], _Cursor(payload, 24)
        is_glonass = system == "R"
        stamp = 7 << 27 | bits.take(27) if is_glonass else bits.take(30)  # 7 is the unknown weekday
        more_follow, count, _ = bool(bits.take(1)), bits.take(5), bits.take(4)
        measurements = []
        for _ in range(count):
            sat, first = bits.take(6), "1" + "CP"[bits.take(1)]
            channel = bits.take(5) - 7 if is_glonass else 0
            code = bits.take(24 + is_glonass) * 0.02
            [lead], lock = bits.signed(1, 20, 0.0005), bits.take(7)
            code += bits.take(8 - is_glonass) * _LIGHT_MILLISECOND * (1 + is_glonass)
            signals = [(first, code, lead, lock, bits.take(8))]
            if number in (1004, 1012):
                second = "2" + ("CPPP" if is_glonass else "XPDW")[bits.take(2)]
                [excess], [lead] = bits.signed(1, 14, 0.02), bits.signed(1, 20, 0.0005)
                signals.append((second, code + excess, lead, bits.take(7), bits.take(8)))
            if is_glonass and channel <= 6:
                self._channels[sat] = channel
            owner = "S" if sat >= _FIRST_SBAS else system
            for signal, own_code, lead, lock, strength in signals:
                length, span = wavelength(system, signal, channel), _LEGACY_LOCK[lock]
                phase = code / length + self._unrolled((owner, sat, signal), lead / length, span[0])
                measurements.append(Measurement(owner, sat, signal, own_code, phase, nan, strength / 4 or nan, span, 0))
        return Observed(system, stamp, more_follow, measurements)

    def _unrolled(self, key: tuple[str, int, str], lead: float, lock: float) -> float:
        if not isnan(lead):
            before, earlier_lock = self._leads.get(key, (lead, lock))
            if lock >= earlier_lock:
                lead += _ROLLOVER * round((before - lead) / _ROLLOVER)
            self._leads[key] = lead, lock
        return lead
