"""Observation files: two signals a satellite and epoch, a block of text at a time.

- Each signal is the first in order of preference that has a pseudorange, or else a phase or Doppler. The first is L1,
  E1, B1 or G1. The second is L5 or E5a before the older bands, and for BeiDou B2I, B3I or B2a in that order.
- A pseudorange with any other code is counted in a warning, unless the satellite has a supported one in its place.
  BeiDou's `C1C`, which RINEX does not define, is taken as B1I, or as B1C if the file has band 2 too.
- C/N0 is the `S` observable, or else the middle of the 6 dB that the signal-strength digit stands for. The digit is
  not used in a file from RTKLIB demo5 or RTKLIB-EX, which write a deviation there, nor where it is often 1 or differs
  between code and phase.
- Header records after an event take effect, new observation types too. Repaired slips are passed over.
- The receiver's clock offset is not used: applied or not, stamps and ranges share one clock, which is estimated.
- The header's position, with the antenna's offsets, is used only for a base station.
- The header's interval and last epoch are not used, so a file that ends between epochs draws no warning.
- A lost line costs one satellite; or the epoch in RINEX 2, whose records do not name their satellites.
"""

import numpy as np
from numpy.typing import NDArray

from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Records
from navfilter.gnss.records import SYSTEM_NAMES, SYSTEMS, blank_observations
from navfilter.io.formats.rinex.epochs import VALUES_A_LINE, SatelliteRecords, satellite_records
from navfilter.io.formats.rinex.fixed_columns import VALUE_WIDTH, Lines
from navfilter.io.formats.rinex.header import UNUSED_SYSTEMS, Blocks, Header, note_unused
from navfilter.io.formats.rinex.observation_types import (
    MISLABELLED_B1,
    DigitCheck,
    Signal,
    candidates,
    cn0_of_digit,
    unsupported_codes,
)
from navfilter.io.log import DAMAGED, Log

MOST_ROWS = 50_000_000  # satellites times epochs; 3.2 GB of records

_UNREADABLE = "unreadable value"
_FIELD_WIDTH = VALUE_WIDTH + 2
_LOST_LOCK, _HALF_CYCLE = 0b01, 0b10
_OWN_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}  # of a file of one constellation that names none


def read_observations(header: Header, body: Blocks, log: Log) -> None:
    if not header.types:
        raise log.error("its header lists no observation types")
    reader, rows = ObservationReader(header, log), 0
    for records in satellite_records(header, body, log):
        if len(block := reader.observations(records)):
            log.observations.append(block)
        if (rows := rows + len(block)) > MOST_ROWS:
            raise log.error(f"holds more than the limit of {MOST_ROWS:,} satellite records; split it by time")
    if not rows:
        reasons = ["holds no observations of GPS, Galileo, BeiDou, GLONASS or QZSS", log.skip_summary()]
        raise log.error("; ".join(filter(None, reasons)))
    reader.drop_false_strengths()
    note_unused(reader.letters, "satellites", log)


class ObservationReader:
    def __init__(self, header: Header, log: Log) -> None:
        self.header, self.log = header, log
        self.letters: set[str] = set()
        self._digits = DigitCheck()
        self._from_digits: list[tuple[Records, Booleans]] = []  # blocks, and their cells of C/N0 that rest on a digit
        self._phase_ids: dict[str, int] = {}
        self._last_phase = np.zeros((len(SYSTEMS), 2, 100), np.int64)  # by system, slot and satellite; 0 for none yet

    def observations(self, records: SatelliteRecords) -> Records:
        header = self.header
        block = blank_observations(len(records.stamp))
        block["time"] = header.gps_time(records.stamp, header.time_system or _OWN_TIME_SYSTEM.get(header.system, "GPS"))
        block["sat"] = records.number
        understood, from_digit = np.zeros(len(block), bool), np.zeros((len(block), 2), bool)
        for letter in map(chr, np.flatnonzero(np.bincount(records.letter))):
            rows = np.flatnonzero((records.letter == ord(letter)) & (records.number > 0))
            self.letters.add(letter)
            understood[rows] = letter in UNUSED_SYSTEMS or (letter in SYSTEMS and letter in header.types)
            if letter in SYSTEMS:
                block["system"][rows] = SYSTEMS.index(letter)
                for slot in (0, 1):
                    self._fill(block, rows, letter, slot, records, from_digit)
                self._count_unsupported(block, rows, letter, records)
        if not understood.all():
            self.log.skipped[DAMAGED] += int((~understood).sum())
            line = records.lines.first_number + int(records.first_line[np.argmin(understood)])
            self.log.blame(line, "the satellite is of no system that the header lists, or has no number")
        block["slip"][records.after_power_failure], block["half_cycle"][records.after_power_failure] = True, False
        measured = (block["band"][:, 0] | block["band"][:, 1]) > 0
        block = block[measured]
        if from_digit.any():
            self._from_digits.append((block, from_digit[measured]))
        return block

    def drop_false_strengths(self) -> None:
        """By what the blocks so far have shown their digits to be."""
        if self._from_digits and (self.header.writes_deviations or self._digits.has_failed):
            for block, cells in self._from_digits:
                block["cn0"][cells] = np.nan
            self.log.notes.append(
                "its signal-strength digits are not strengths, so signals without an S observable have no C/N0; "
                "RTKLIB's convbin writes that with -os"
            )
        self._from_digits = []

    def _count_unsupported(self, block: Records, rows: Integers, system: str, records: SatelliteRecords) -> None:
        fields = _Fields(self.header, system, records.lines, self.log)
        for code, slot in unsupported_codes(self.header, system):
            lines = records.first_line[rows[np.isnan(block["code"][rows, slot])]]
            if count := int(fields.present(lines, code).sum()):
                self.log.skipped[f"{SYSTEM_NAMES[SYSTEMS.index(system)]} signal with the unsupported code {code}"] += (
                    count
                )

    def _fill(
        self, block: Records, rows: Integers, system: str, slot: int, records: SatelliteRecords, from_digit: Booleans
    ) -> None:
        """Give each row its best signal with a pseudorange, or failing that its best with a phase or Doppler."""
        signals, shared = candidates(self.header, system, slot), self.log.options.shared_bands
        signals.sort(key=lambda signal: (SYSTEMS.index(system), signal.band) not in shared)
        fields = _Fields(self.header, system, records.lines, self.log)
        phase_ids = np.zeros(len(block), np.int64)
        left = rows
        for needs_code in (True, False):
            for signal in signals:
                lines = records.first_line[left]
                if needs_code:
                    code = fields.values(lines, signal.code)
                    found = ~np.isnan(code)
                    block["code"][left[found], slot] = code[found]
                else:
                    found = fields.present(lines, signal.phase) | fields.present(lines, signal.doppler)
                if found.any():
                    from_digit[left[found], slot] = _copy_signal(block, left[found], slot, signal, fields, lines[found])
                    if slot == 0:
                        self._check_first_signal(system, signal, fields, lines[found])
                    phase_ids[left[found]] = self._phase_ids.setdefault(signal.phase, len(self._phase_ids) + 1)
                    left = left[~found]
        self._mark_changes(block, rows[~np.isnan(block["phase"][rows, slot])], SYSTEMS.index(system), slot, phase_ids)

    def _check_first_signal(self, system: str, signal: Signal, fields: "_Fields", lines: Integers) -> None:
        if self._digits.wants_more:
            self._digits.add(fields.indicator(lines, signal.code, 1), fields.indicator(lines, signal.phase, 1))
        if system == "C" and signal.code == MISLABELLED_B1:
            name = "B1I" if signal.band == 2 else "B1C"
            self.log.note_raw(f"RINEX has no code {signal.code} for BeiDou; those signals are taken to be {name}")

    def _mark_changes(self, block: Records, rows: Integers, system: int, slot: int, phase_ids: Integers) -> None:
        """The phase of one signal does not continue that of another."""
        if not len(rows):
            return
        rows = rows[np.argsort(block["sat"][rows], kind="stable")]
        sats, ids, last = block["sat"][rows], phase_ids[rows], self._last_phase[system, slot]
        new_satellite = sats[1:] != sats[:-1]
        before = np.where(np.append(True, new_satellite), last[sats], np.roll(ids, 1))
        changed = rows[(before != ids) & (before > 0)]
        block["slip"][changed, slot], block["half_cycle"][changed, slot] = True, False
        final = np.append(new_satellite, True)
        last[sats[final]] = ids[final]


class _Fields:
    """One system's observations by type, in the records that start at given lines."""

    def __init__(self, header: Header, system: str, lines: Lines, log: Log) -> None:
        self._header, self._system, self._lines, self._log = header, system, lines, log
        self._places = {  # the line within a record, and the column
            name: (0, 3 + _FIELD_WIDTH * place)
            if header.version >= 3
            else (place // VALUES_A_LINE, place % VALUES_A_LINE * _FIELD_WIDTH)
            for place, name in enumerate(header.types.get(system, []))
        }

    def _read(self, lines: Integers, name: str) -> Floats:
        if name not in self._places:
            return np.full(len(lines), np.nan)
        below, column = self._places[name]
        return self._lines.values(lines + below, column)

    def present(self, lines: Integers, name: str) -> Booleans:
        return np.isfinite(self._read(lines, name))

    def values(self, lines: Integers, name: str) -> Floats:
        values = self._read(lines, name)
        if (unreadable := np.isinf(values)).any():
            self._log.skipped[_UNREADABLE] += int(unreadable.sum())
            line = self._lines.first_number + int(lines[unreadable][0]) + self._places[name][0]
            self._log.blame(line, f"{name} is cut short or is not a number")
            values[unreadable] = np.nan
        return values / self._header.scale_factor(self._system, name)

    def indicator(self, lines: Integers, name: str, place: int) -> NDArray[np.uint8]:
        """The digit for loss of lock (place 0) or signal strength (1)."""
        if name not in self._places:
            return np.zeros(len(lines), np.uint8)
        below, column = self._places[name]
        return self._lines.digits(lines + below, column + VALUE_WIDTH + place)


def _copy_signal(
    block: Records, rows: Integers, slot: int, signal: Signal, fields: _Fields, lines: Integers
) -> Booleans:
    """Returns the rows whose C/N0 rests on a signal-strength digit."""
    block["band"][rows, slot] = signal.band
    block["phase"][rows, slot] = fields.values(lines, signal.phase)
    block["doppler"][rows, slot] = fields.values(lines, signal.doppler)
    flags = fields.indicator(lines, signal.phase, 0) & (_LOST_LOCK | _HALF_CYCLE)
    block["slip"][rows, slot], block["half_cycle"][rows, slot] = flags, flags == _HALF_CYCLE
    cn0 = fields.values(lines, signal.strength)
    unstated = np.isnan(cn0)
    for name in (signal.phase, signal.code):
        if (missing := np.isnan(cn0)).any():
            cn0[missing] = cn0_of_digit(fields.indicator(lines[missing], name, 1))
    block["cn0"][rows, slot] = cn0
    return unstated & ~np.isnan(cn0)
