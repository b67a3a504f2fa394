"""Accounts for the signals that a raw reader cannot use."""

import numpy as np

from navfilter.core.numerics.arrays import Integers
from navfilter.gnss.records import SYSTEM_NAMES
from navfilter.io.log import Log


def count_unsupported(system: Integers, what: str, log: Log) -> None:
    """Signals of these systems were dropped for their code or their carrier frequency, as `what` says."""
    for name, count in zip(SYSTEM_NAMES, np.bincount(system).tolist(), strict=False):
        log.skipped_raw[f"{name} signal with an unsupported {what}"] += count


def note_other_systems(ids: Integers, names: dict[int, str], log: Log) -> None:
    """`ids` are a format's own numbers for the systems of signals that were dropped."""
    for number in np.unique(ids).tolist():
        log.note_raw(f"its {names.get(number, 'unidentified')} satellites are not used")
