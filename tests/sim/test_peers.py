import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from navfilter.engine.loading.drive import read_truth
from sim import kalman_peer, rtklib_peer
from sim.fit.scoring import Reference
from tests.drives import errors, rms, simulated

METRE = 1 / 110_574.3  # degrees of latitude at the equator
RAW = Path(__file__).parents[2] / "data" / "raw"
UNCOMPILED = kalman_peer.filter_and_smooth.py_func


def test_the_kalman_filter_and_its_smoother_are_filterpys():
    times, variances = 0.5 * np.arange(40), np.array([9.0, 0.25])
    measured = np.column_stack([3 * times, np.full(40, 3)]) + np.random.default_rng(0).normal(size=(40, 2))
    measured[10:15] = np.nan
    oracle = KalmanFilter(2, 2)
    oracle.x, oracle.P = np.array([measured[0, 0], 0]), kalman_peer.DIFFUSE * np.eye(2)
    oracle.F, oracle.Q = np.array([[1, 0.5], [0, 1]]), Q_continuous_white_noise(2, 0.5, 0.7**2)
    oracle.H, oracle.R = np.eye(2), np.diag(variances)
    means, covariances, *_ = oracle.batch_filter([None if np.isnan(z[0]) else z for z in measured], update_first=True)
    live, smoothed = UNCOMPILED(times, measured * (1 + 2j), np.tile(variances, (40, 1)), 0.7, math.inf)
    np.testing.assert_allclose(live, means[:, 0] * (1 + 2j), atol=1e-5)
    np.testing.assert_allclose(smoothed, oracle.rts_smoother(means, covariances)[0][:, 0] * (1 + 2j), atol=1e-5)


def test_its_tunings_find_the_velocity_and_are_scored_where_there_is_no_fix(monkeypatch):
    monkeypatch.setattr(kalman_peer, "filter_and_smooth", UNCOMPILED)
    monkeypatch.setattr(kalman_peer, "ACCELERATIONS", (1.0,))
    monkeypatch.setattr(kalman_peer, "GATES", (math.inf,))
    times = np.arange(80.0)
    truth = pd.DataFrame({"time": times, "lat": 20 * np.sin(times / 5) * METRE, "lon": 0.0})
    fixes, north = truth.assign(lat=truth["lat"] + 5 * (-1) ** times * METRE), 4 * np.cos(times / 5)
    reference = Reference(fixes, truth, outages=False, ekf_rmse=None)
    late = fixes.assign(time=times + 0.004, speed=abs(north), course=np.where(north > 0, 0, 180))
    aided, gnss_only = (kalman_peer.tuned_kalman(table, reference) for table in (late, fixes))
    assert aided.smoothed < aided.live < 1 < gnss_only.live < 5
    assert kalman_peer.tuned_kalman(fixes.drop(range(50, 65)), reference).live > 5
    assert kalman_peer.tuned_kalman(fixes[35:], reference).live == math.inf


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="needs Debian's rtklib")
def test_rtklib_obeys_its_options():
    lenient = rtklib_peer.Options(range_sigma=30)
    changes = [{}, {"elevation_mask": 30}, {"snr_mask": 38}, {"systems": rtklib_peer.GPS}]
    tunings = [*(lenient._replace(**change) for change in changes), rtklib_peer.Options(range_sigma=3, raim=True)]
    every, *masked, strict = (
        fixes for _, fixes in rtklib_peer.solutions([RAW / "rover.obs", RAW / "brdc.nav"], tunings)
    )
    assert len(masked) == 3
    assert all(fixes["satellites"].mean() < every["satellites"].mean() for fixes in masked)
    reference = Reference(every, read_truth(RAW / "truth.csv"), outages=False, ekf_rmse=None)
    solved = reference.has_rows(strict)
    assert 0 < solved.mean() < 1 and reference.rmse(strict, solved) < reference.raw_rmse
    assert every["speed"].notna().any()


def test_gtsams_batch_solution_beats_its_live_one():
    peer = pytest.importorskip("sim.gtsam_peer", exc_type=ModuleNotFoundError)
    run = simulated(duration=120)
    live, batch = peer.live_and_batch(run.drive, 3, 0.03, 0.06)
    assert live.equals(peer.run_gtsam(run.drive, 3, 0.03, 0.06)[0])
    assert rms(errors(batch, run)) < 0.7 * rms(errors(live, run)) < 1.5
