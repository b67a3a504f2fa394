import numpy as np
import pandas as pd
import pytest

from navfilter.estimation.frontend.reasons import REASONS
from navfilter.report.sky_plot import MOST_SATELLITES, gather_signals


def table(times, satellites):
    time, sat = (grid.ravel() for grid in np.meshgrid(times, np.arange(satellites), indexing="ij"))
    system = pd.Categorical(["G"] * len(time), ["G", "E"])
    columns = {"time": time, "system": system, "sat": sat, "excess": sat * 1.0, "azimuth": 0.0, "elevation": 40.0}
    return pd.DataFrame(columns | {"rejected": 0, "reason": pd.Categorical([None] * len(time), dtype=REASONS)})


def test_a_long_log_stays_within_its_cells_and_loses_no_signal():
    rows = table(1000 + np.arange(5000), 40)
    rows.loc[40 * 1234 + 7, "rejected"] = 1
    rows.loc[::3, "excess"] = np.nan
    signals = gather_signals(rows, 1000, most_cells=4000)
    cells = pd.DataFrame(signals.cells)
    assert 3000 < len(cells) <= 4000 and cells["count"].sum() == len(rows)
    assert (cells.residual == cells.satellite).all()
    (lone,) = cells[cells.rejected > 0].itertuples()
    assert signals.names[lone.satellite] == "G07"
    assert abs(signals.first + lone.interval * signals.step - 1234) < signals.step / 2


def test_epochs_that_jitter_keep_an_interval_each():
    times = np.arange(3000) / 5 + np.random.default_rng(0).integers(-1, 2, 3000) / 1000
    assert gather_signals(table(times, 2), 0, 10_000).cells["interval"].tolist() == [*range(3000)] * 2


def test_a_satellite_that_crosses_north_stays_in_the_north():
    rows = table(np.arange(100), 1).assign(azimuth=[359.0, 1.0] * 50)
    cells = gather_signals(rows, 0, most_cells=2).cells
    assert (cells["east"], cells["north"]) == (pytest.approx([0], abs=1e-9), pytest.approx([50], abs=0.01))


def test_absurdly_many_satellites_are_cut_to_the_most_seen():
    signals = gather_signals(table([0, 1], MOST_SATELLITES + 5).iloc[5:], 0, 10_000)
    assert (signals.left_out, signals.names[0], len(signals.names)) == (5, "G05", MOST_SATELLITES)
