"""Completes the table of satellites with the signals that never reached the filter."""

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats
from navfilter.core.tables import Drive
from navfilter.estimation.frontend.reasons import REASONS, Reason, unused_rows


def with_unused_signals(
    judged: pd.DataFrame, drive: Drive, surplus: list[pd.DataFrame], steps: Floats, delay: float, same_epoch: float
) -> pd.DataFrame:
    """In order of time. It uses up `judged`, so that a long log is held only once. `steps` are the track's times."""
    parts = [drive.unused_signals, *surplus, _early(drive, steps[0] + delay - same_epoch)]
    unused = [part for part in parts if part is not None and len(part)]
    if not unused:
        return judged
    systems = list(judged["system"].cat.categories)
    systems += sorted({name for part in unused for name in part["system"].unique()} - set(systems))
    fixed = {"rejected": 1, "weight": 0}

    def values(table: pd.DataFrame, name: str) -> np.ndarray:
        if name == "system":
            return np.asarray(table[name].cat.set_categories(systems).cat.codes)
        if name == "time" and table is not judged:
            return _on_steps(table[name].to_numpy() - delay, steps, same_epoch)
        if name == "reason" and table is judged:
            return np.asarray(table[name].cat.codes)
        return table[name].to_numpy() if name in table else np.full(len(table), fixed.get(name, np.nan), kinds[name])

    kinds = judged.dtypes.to_dict()
    order = np.argsort(np.concatenate([values(table, "time") for table in (judged, *unused)]), kind="stable")
    columns = {}
    for name in kinds:
        columns[name] = np.concatenate([values(table, name) for table in (judged, *unused)])[order]
        del judged[name]
    columns["system"] = pd.Categorical.from_codes(columns["system"], systems)
    columns["reason"] = pd.Categorical.from_codes(columns["reason"], dtype=REASONS)
    return pd.DataFrame(columns, copy=False)


def _early(drive: Drive, start: float) -> pd.DataFrame | None:
    """The ranges from before the track had a position to start from."""
    if (ranges := drive.pseudoranges) is None:
        return None
    return unused_rows(ranges.iloc[: ranges["time"].searchsorted(start)], Reason.NO_POSITION_YET)


def _on_steps(times: Floats, steps: Floats, same_epoch: float) -> Floats:
    """An epoch of ranges takes the stamp of its fix, and so must the signals that were left out of it."""
    nearest = steps[((steps[1:] + steps[:-1]) / 2).searchsorted(times)]
    return np.where(abs(nearest - times) <= same_epoch, nearest, times)
