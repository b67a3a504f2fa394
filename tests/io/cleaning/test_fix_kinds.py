import struct

import numpy as np
import pytest
from pytest import approx
from pyubx2 import GET, UBXMessage

from navfilter.engine.loading.drive import read_drive
from navfilter.io import write_track
from tests.io import samples
from tests.io.samples import FIXES, ROWS, START, gga, position, rmc, sentences, when

ACCURACY = 1.5096  # the radius that holds 68% of a circular Gaussian, in its standard deviations


def table(**columns):
    return FIXES[: len(next(iter(columns.values())))].assign(**columns).to_csv(index=False)


def gpx(*contents, creator="x"):
    points = (
        f'<trkpt lat="{lat}" lon="{lon}"><time>{when(time, "%FT%TZ")}</time>{content}</trkpt>'
        for (time, lat, lon), content in zip(ROWS, contents, strict=False)
    )
    return f'<gpx version="1.1" creator="{creator}"><trk><trkseg>{"".join(points)}</trkseg></trk></gpx>'


def test_gga_outranks_the_mode_letter_and_a_warning_counts_what_was_not_measured(read):
    drive = read(sentences(*(body for k in range(10) for body in (rmc(START + k), gga(START + k, quality=k or 6)))))
    assert drive.fixes["quality"].tolist() == [6, 1, 2, 1, 4, 5, 6, 7, 8, 2]
    assert "4 fixes as not measured from satellites: 2 dead-reckoned, 1 manual, 1 simulated" in drive.warnings[0]


def test_mode_letters(read):
    def stamp(k):
        return when(START + k, "%H%M%S")

    place = position(48.1, 11.5)
    bodies = [rmc(START + k)[:-1] + letter for k, letter in enumerate("ADFRE")]
    bodies += [f"GPGLL,{place},{stamp(5)},A,S"]
    bodies += [f"GNGNS,{stamp(k)},{place},{mode},09,1.0,50,20,," for k, mode in ((6, "NAD"), (7, "EN"), (8, "FRN"))]
    assert read(sentences(*bodies)).fixes["quality"].tolist() == [1, 2, 5, 4, 6, 8, 2, 6, 4]


def test_ubx(read):
    def solution(second, kind, flags, millimetres):
        fields = {"year": 2024, "month": 3, "day": 1, "validDate": 1, "validTime": 1, "lat": 48, "lon": 11}
        message = UBXMessage("NAV", "NAV-PVT", GET, second=second, fixType=kind, hAcc=millimetres, **fields)
        payload = message.payload[:21] + bytes([flags]) + message.payload[22:]
        return UBXMessage("NAV", "NAV-PVT", GET, payload=payload).serialize()

    cases = [(3, 0x01, 1_200_000), (3, 0x03, 900), (3, 0x43, 300), (4, 0x83, 20), (1, 0x83, 5000)]
    fixes = read(b"".join(solution(k, *case) for k, case in enumerate(cases))).fixes
    assert fixes["quality"].tolist() == [1, 2, 5, 4, 6]
    assert list(fixes["sigma"] * ACCURACY) == approx([1200, 0.9, 0.3, 0.02, 5], rel=1e-3)


def test_rtklib(read):
    rows = [f"2303 {k} 48 11 50 {k} 9 {sigma} {sigma} 1 0 0 0 0 0" for k, sigma in enumerate([0.02] * 6 + [1200], 1)]
    fixes = read("\n".join(["%  GPST  latitude(deg) longitude(deg) height(m) Q ns", *rows, ""])).fixes
    assert fixes["quality"].tolist() == [4, 5, 2, 2, 1, 2, 6]
    assert list(fixes["sigma"]) == approx([0.02] * 6 + [1200])


@pytest.mark.parametrize(("kind", "eph", "quality"), [(3, 1200, 1), (4, 1, 2), (5, 0.3, 5), (6, 0.02, 4), (8, 9, 6)])
def test_ulog(kind, eph, quality, read):
    fixes = read(samples.ulog().replace(struct.pack("<fB", 4.53, 3), struct.pack("<fB", eph, kind))).fixes
    assert (fixes["quality"][0], fixes["sigma"][0] * ACCURACY) == approx((quality, eph), rel=1e-3)


def test_ros(tmp_path):
    assert set(read_drive(samples.write_bag(tmp_path / "a.bag", "ROS1")).fixes["quality"]) == {1}


@pytest.mark.parametrize("name", ["quality", "fix_quality", "GPS Quality"])
def test_csv_numbers_and_words(name, read):
    drive = read(table(**{name: ["4", "RTK float", "0", "DGPS fix", "", "dead_reckoning", "no fix", "3D"]}))
    np.testing.assert_array_equal(drive.fixes["quality"], [4, 5, 2, np.nan, 6, 1])
    assert "2 records without a fix" in drive.warnings[-1]


@pytest.mark.parametrize("cells", [[0, 6, 55, 100], [0, 0.5, 0.9, 1], ["good", "bad", "good", "good"], [0, 0, 0, 0]])
def test_a_score_named_quality_costs_no_fix(cells, read):
    drive = read(table(quality=cells))
    assert drive.fixes.shape == (4, 3) and "left out" in drive.warnings[0]


def test_gpx(read):
    fixes = read(gpx(*(f"<fix>{word}</fix>" for word in ("2d", "3d", "dgps", "pps", "")))).fixes
    np.testing.assert_array_equal(fixes["quality"], [1, 1, 2, 1, np.nan])


@pytest.mark.parametrize("name", ["out.csv", "out.gpx"])
def test_quality_and_sigma_read_back(name, tmp_path):
    fixes = FIXES.assign(height=5.0, sigma=[1200, 0.02] * 4, quality=[1, 2, 4, 5, 6, 7, 8, np.nan])
    write_track(fixes, tmp_path / name)
    columns = ["height", "sigma", "quality"]
    np.testing.assert_allclose(read_drive(tmp_path / name).fixes[columns], fixes[columns], rtol=2e-3)


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        (table(sigma=[1200, 0.02]), 1),
        (table(accuracy=[1200, 0.02]), ACCURACY),
        (table(**{"field.position_covariance0": [1200**2, 0.02**2]}), 1),
        (gpx("<hdop>1200</hdop>", "<hdop>0.02</hdop>", creator="OsmAnd~ 4.6"), ACCURACY),
        (
            sentences(
                *(b for k, s in enumerate((1200, 0.02)) for b in (rmc(START + k), f"GPGST,12000{k},,,,,{s},{s},"))
            ),
            1,
        ),
    ],
    ids=["sigma", "accuracy", "rostopic", "osmand", "gst"],
)
def test_a_stated_accuracy_is_not_clipped(text, factor, read):
    assert list(read(text).fixes["sigma"] * factor) == approx([1200, 0.02], rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        table(provider=["gps", "network", "Wi-Fi", "cell"], accuracy=[np.nan, np.nan, 0, 1509.6]),
        gpx(*(f"<src>{word}</src>" for word in ("gps", "network", "wifi")), "<src>cell</src><hacc>1509.6</hacc>"),
    ],
    ids=["csv", "gpx"],
)
def test_positions_from_masts_and_wifi_get_a_large_sigma(text, read):
    drive = read(text)
    np.testing.assert_allclose(drive.fixes["sigma"], [np.nan, 1000, 100, 1000], rtol=1e-3)
    assert "3 positions from masts or Wi-Fi; a sigma of 100 or 1000 m is assumed for the 2 " in drive.warnings[0]


def test_the_height_above_sea_level_is_preferred(read):
    assert read(table(altitude=[547], altitudeAboveMeanSeaLevel=[500])).fixes["height"][0] == 500
