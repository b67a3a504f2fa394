"""Between tables of pseudoranges, which name their constellations, and records, which number them."""

from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.core.geodesy import compass
from navfilter.core.numerics.arrays import Complexes, Floats, Records
from navfilter.core.tables import RATE_COLUMNS
from navfilter.estimation.frontend.reasons import REASONS, Reason, judge, unused_rows
from navfilter.estimation.models.stage import MAX_SATELLITES
from navfilter.estimation.models.state import MAX_SYSTEMS
from navfilter.estimation.models.steps import RANGE

Columns = dict[str, Any]
_NUMBERS = ("time", "sat", "pseudorange", "sat_x", "sat_y", "sat_z", "sigma", "cn0", "refinement", *RATE_COLUMNS)


def verdicts_on(ranges: Records, points: Complexes, east_yaw: Floats) -> Columns:
    """What is reported of each range. `points` is the track at each, and `east_yaw` the direction of east there."""
    across, excluded = ranges["point"] - points, ranges["fault"] != 0
    excess, rejected = np.where(excluded, ranges["fault"], ranges["excess"]), ranges["rejected"] | excluded
    weighed = ranges["used_sigma"] > 0  # the other methods take a range as it is, or not at all
    sigma = np.where(weighed, ranges["used_sigma"], ranges["expected_error"])
    return {
        "time": ranges["time"].copy(),
        "system": ranges["system"].astype(np.int8),
        "sat": ranges["sat"].astype(np.int32),
        "excess": excess,
        "rejected": rejected,
        "azimuth": compass(np.angle(across) - east_yaw).astype(np.float32),
        "elevation": np.degrees(np.arctan2(ranges["up"], abs(across))).astype(np.float32),
        "cn0": ranges["cn0"].astype(np.float32),
        "sigma": sigma.astype(np.float32),
        "weight": np.where(weighed & ~excluded, ranges["weight"].clip(0, 1), ~rejected).astype(np.float32),
        "bias": np.where(weighed, ranges["bias"], np.nan).astype(np.float32),
        "reason": judge(excess, sigma, rejected, excluded),
    }


class RangeTable:
    def __init__(self, name: str) -> None:
        self._name = name
        self.systems: list[str] = []
        self._surplus = 0
        self.surplus_rows: list[pd.DataFrame] | None = None  # not kept of a stream, which has no end

    def start_pass(self) -> None:
        """Of a whole log, which may be gone through more than once."""
        self._surplus, self.surplus_rows = 0, []

    def records(self, table: pd.DataFrame) -> Records:
        """The order of the table's rows makes no difference. An overfull epoch loses its weakest signals."""
        codes, names = pd.factorize(table["system"])
        alphabetical = np.argsort(np.argsort(np.array(names, str)))
        given = {name: table[name].to_numpy(float) for name in _NUMBERS if name in table}  # pandas is slow on one epoch
        rows = np.lexsort((given["sat"], alphabetical[codes], given["time"]))
        names, codes = names.tolist(), codes[rows]
        systems = list(dict.fromkeys([*self.systems, *(names[code] for code in pd.unique(codes))]))
        self.refuse_too_many(len(systems))
        self.systems = systems
        ranges = np.zeros(len(table), RANGE)
        columns = {name: given[name][rows] if name in given else np.nan for name in _NUMBERS}
        for name in ("time", "sat", "pseudorange", "rate", "sigma", "cn0"):
            ranges[name] = columns[name]
        ranges["pseudorange"] += np.nan_to_num(columns["refinement"])
        for axis, letter in enumerate("xyz"):
            ranges["ecef"][:, axis], ranges["ecef_velocity"][:, axis] = (
                columns[f"sat_{letter}"],
                columns[f"sat_v{letter}"],
            )
        ranges["rate"][np.isnan(ranges["ecef_velocity"]).any(axis=1)] = np.nan
        ranges["system"] = np.array([systems.index(name) for name in names], np.int64)[codes]
        order = np.lexsort((-ranges["cn0"], ranges["time"]))
        rank = np.arange(len(ranges)) - ranges["time"].searchsorted(ranges["time"])
        surplus = np.sort(order[rank >= MAX_SATELLITES])
        self._surplus += len(surplus)
        if len(surplus) and self.surplus_rows is not None:
            self.surplus_rows.append(unused_rows(table.iloc[rows[surplus]], Reason.BEYOND_THE_64_STRONGEST))
        return ranges[np.sort(order[rank < MAX_SATELLITES])]

    def refuse_too_many(self, systems: int) -> None:
        if systems > MAX_SYSTEMS:
            raise InputError(f"{self._name}: column system names {systems} constellations; the limit is {MAX_SYSTEMS}")

    def table(self, verdicts: list[Columns]) -> pd.DataFrame:
        """From the results of `verdicts_on`, which it uses up, so that a long log is held only once."""
        verdicts = verdicts or [verdicts_on(np.empty(0, RANGE), np.empty(0, complex), np.empty(0))]
        columns = {name: np.concatenate([part.pop(name) for part in verdicts]) for name in list(verdicts[0])}
        columns["system"] = pd.Categorical.from_codes(columns["system"], self.systems)
        columns["reason"] = pd.Categorical.from_codes(columns["reason"], dtype=REASONS)
        return pd.DataFrame(columns, copy=False).astype({"sat": int, "rejected": int})

    def warnings(self) -> list[str]:
        if not self._surplus:
            return []
        return [f"{self._name}: left out {self._surplus} weak pseudoranges beyond {MAX_SATELLITES} an epoch"]
