import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from navfilter import InputError
from navfilter.report.metrics import position_errors, score_fixes, score_track

GEOD = Geod(ellps="WGS84")


def eastward(times, lat=0.0, lon=10.0, aside=0.0):
    """20 m/s along a geodesic, `aside` metres to its left."""
    times = np.asarray(times, float)
    lons, lats, back = GEOD.fwd(*(np.full(len(times), value) for value in (lon, lat, 90.0)), 20 * times)
    lons, lats, _ = GEOD.fwd(lons, lats, back + 90, aside + 0 * times)
    return pd.DataFrame({"time": times, "lat": lats, "lon": lons})


@pytest.mark.parametrize("start", [(0.0, 10.0), (-17.0, 179.9995), (89.9999, 0.0)])
def test_errors_hold_between_samples_at_the_date_line_and_the_pole(start):
    track = eastward(np.arange(9) + 0.4, *start, aside=3.0)
    np.testing.assert_allclose(position_errors(track, eastward(range(10), *start)), 3.0, atol=1e-3)


def test_rows_outside_the_truth_or_in_its_gaps_are_not_scored():
    errors = position_errors(eastward([0.5, 1, 1.5, 2, 6, 10, 10.5]), eastward([1, 2, 10]))
    assert np.isnan(errors).tolist() == [True, False, False, False, True, False, True]


def test_statistics():
    track = eastward(range(4), aside=np.array([1.0, 1, 3, 5])).assign(radius95=[2, 0.5, 4, 6], fix="used")
    score = score_track(track, eastward(range(4)))
    assert (score.rows, score.mean, score.rmse, score.p95, score.max) == pytest.approx((4, 2.5, 3, 4.7, 5))
    assert (score.inside_radius95, score.precision, score.recall) == (0.75, None, None)


def test_labels_sit_at_the_stamps_of_delayed_fixes():
    truth = eastward(np.arange(12) / 2)
    truth.loc[1::2, "outlier"] = [1, 1, 1, 0, np.nan, 1]
    track = eastward(range(6)).assign(radius95=1, fix=["outlier", "used", "used", "outlier", "outlier", "none"])
    score = score_track(track, truth, gps_delay=0.5)
    assert (score.precision, score.recall) == pytest.approx((1 / 2, 1 / 3))


def test_fixes_are_scored_at_their_stamps_less_the_delay():
    fixes = eastward(range(5)).assign(time=np.arange(5) + 0.5)
    assert score_fixes(fixes, eastward(range(6))).mean == pytest.approx(10)
    assert score_fixes(fixes, eastward(range(6)), 0.5).max < 1e-3


def test_truth_that_covers_nothing_is_refused():
    with pytest.raises(InputError, match="covers none"):
        score_fixes(eastward(range(5)), eastward([100]))
