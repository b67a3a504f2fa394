"""Android's raw measurements: the `Raw` rows of GnssLogger and of Google's device_gnss.csv.

The fields are those of android.location.GnssClock and GnssMeasurement.

They need `--nav`; without it, a log that has fixes is read for those alone. Derived columns are not read.

- A range needs code lock, no millisecond ambiguity, the time of week or day, and an uncertainty of at most 500 ns. A
  rate needs one of at most 10 m/s. The phone's inter-signal biases are not applied.
- Without `CarrierFrequencyHz`, L1, E1, B1I or G1 is assumed, with each GLONASS slot's usual channel. Signals on
  other frequencies than those we use are counted.
- A `FullBiasNanos` that a spreadsheet has rounded is recovered from the satellites' times, with a warning. A rounded
  `ReceivedSvTimeNanos` cannot be.
"""

import csv
import io
from decimal import Decimal

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Booleans, Integers
from navfilter.gnss.records import pair_signals
from navfilter.io.formats.android.signal_types import identify, transmit_times, with_carrier
from navfilter.io.formats.android.steady_clock import PhoneClock
from navfilter.io.log import Log
from navfilter.io.tabular.column_names import squash

_COLUMNS = {
    "utctimemillis": "utc",
    "timenanos": "hardware",
    "fullbiasnanos": "full_bias",
    "biasnanos": "bias",
    "hardwareclockdiscontinuitycount": "discontinuities",
    "svid": "svid",
    "timeoffsetnanos": "delay",
    "state": "state",
    "receivedsvtimenanos": "sv_time",
    "receivedsvtimeuncertaintynanos": "sv_time_sigma",
    "cn0dbhz": "cn0",
    "pseudorangeratemeterspersecond": "rate",
    "pseudorangerateuncertaintymeterspersecond": "rate_sigma",
    "accumulateddeltarangestate": "adr_state",
    "accumulateddeltarangemeters": "adr",
    "carrierfrequencyhz": "frequency",
    "constellationtype": "constellation",
}
_NEEDED = ("TimeNanos", "Svid", "State", "ReceivedSvTimeNanos", "ConstellationType")
_EXACT = ("hardware", "full_bias")  # these need more digits than a float has
_LARGEST_NANOS = 4e18
_DAMAGE = "Raw is cut short or not numeric"
_BATCH = 100_000  # rows
# Every version starts with these, so they serve a log whose header is lost.
_COMMON_LAYOUT = (
    "Raw,utcTimeMillis,TimeNanos,,,FullBiasNanos,BiasNanos,,,,HardwareClockDiscontinuityCount,Svid,TimeOffsetNanos,"
    "State,ReceivedSvTimeNanos,ReceivedSvTimeUncertaintyNanos,Cn0DbHz,PseudorangeRateMetersPerSecond,"
    "PseudorangeRateUncertaintyMetersPerSecond,AccumulatedDeltaRangeState,AccumulatedDeltaRangeMeters,,"
    "CarrierFrequencyHz,,,,,,ConstellationType"
)


class RawReader:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._clock = PhoneClock(log)
        self._lines: list[str] = []
        self._numbers: list[int] = []
        self._unfinished = pd.DataFrame()  # the last epoch of a batch, which the next may continue
        self._places: dict[int, str] = {}
        self.set_header(_COMMON_LAYOUT)

    def set_header(self, line: str) -> None:
        self._flush()
        names = [squash(name) for name in line.split(",")]
        self._places = {names.index(name): ours for name, ours in _COLUMNS.items() if name in names}
        if missing := [name for name in _NEEDED if squash(name) not in names]:
            self._log.raw_notes.append(f"its Raw records are not used: the header lacks {', '.join(missing)}")
            self._places = {}
        self._last_place = max(self._places, default=0)

    def add(self, number: int, line: str) -> None:
        if not self._places:
            return
        cells = line.split(",", self._last_place + 1)
        if len(cells) <= self._last_place or "\0" in line:
            self._log.skip_damaged_raw(number, _DAMAGE)
            return
        self._lines.append(line[: -len(cells[-1]) - 1] if len(cells) > self._last_place + 1 else line)
        self._numbers.append(number)
        if len(self._lines) >= _BATCH:
            self._flush()

    def finish(self) -> None:
        self._flush(final=True)

    def _flush(self, *, final: bool = False) -> None:
        parts = [part for part in (self._unfinished, self._parse() if self._lines else ()) if len(part)]
        self._lines, self._numbers = [], []
        if not parts:
            return
        rows = pd.concat(parts, ignore_index=True)
        epoch = np.cumsum(rows["hardware"].ne(rows["hardware"].shift(fill_value=-1)).to_numpy())
        whole = (epoch < epoch[-1]) | final
        self._unfinished = rows[~whole]
        if whole.any():
            rows = transmit_times(identify(rows[whole].assign(epoch=epoch[whole]), self._log), self._log)
            if len(rows) and len(rows := self._clock.ranges(rows)):
                self._log.observations.append(pair_signals(with_carrier(rows), self._log.options.shared_bands))

    def _parse(self) -> pd.DataFrame:
        cells = pd.read_csv(
            io.StringIO("\n".join(self._lines)),
            header=None,
            usecols=list(self._places),
            dtype={place: object for place, name in self._places.items() if name in _EXACT},
            quoting=csv.QUOTE_NONE,
            skipinitialspace=True,
            low_memory=False,
        ).rename(columns=self._places)
        cells = cells.reindex(columns=list(_COLUMNS.values()))
        rows = cells.apply(pd.to_numeric, errors="coerce").astype(float)
        rows = rows.where(np.isfinite(rows))
        damaged = (rows.isna() & cells.notna()).drop(columns="adr").any(axis=1)
        damaged |= rows[[_COLUMNS[squash(name)] for name in _NEEDED]].isna().any(axis=1)
        damaged |= (rows[list(_EXACT)].abs() > _LARGEST_NANOS).any(axis=1)
        for number in np.array(self._numbers)[damaged]:
            self._log.skip_damaged_raw(int(number), _DAMAGE)
        for name in _EXACT:
            rows[name] = _whole_numbers(cells[name], (~damaged & rows[name].notna()).to_numpy())
        return rows[~damaged]


def _whole_numbers(texts: pd.Series, readable: Booleans) -> Integers:
    """Exact values, also of what a spreadsheet wrote with an exponent. A blank is 0."""
    codes, distinct = pd.factorize(texts.where(readable, "0"))
    return np.array([int(Decimal(text)) for text in distinct], np.int64)[codes]
