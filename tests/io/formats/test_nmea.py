import numpy as np
import pytest
from pytest import approx

from navfilter.core.errors import InputError
from navfilter.core.geodesy import LocalFrame
from tests.io.samples import FIXES, START, assert_fixes, gga, nmea, position, rmc, sentences, when

MIDNIGHT = START + 12 * 3600


def vtg(speed):
    return f"GNVTG,0.0,T,,M,,N,{speed * 3.6:.3f},K,A"


def test_quality_is_carried_over(read):
    sky = "GPGSV,1,1,03,01,40,083,46,02,17,308,,03,10,100,40,1", "GLGSV,1,1,01,70,40,083,34"
    drive = read(sentences(gga(START), "GNGST,120000.00,9,,,,1.0,7.0,9", *sky, rmc(START)))
    expected = {"height": 50, "sigma": 5, "hdop": 1.2, "satellites": 9, "cn0": 40, "speed": 9.98, "course": 359}
    assert drive.fixes.iloc[0, 3:].to_dict() == approx(expected | {"quality": 1}, abs=0.001)
    assert drive.warnings == []


def test_what_counts_as_a_fix(read):
    here = position(48.1, 11.5)
    text = sentences(
        gga(START, quality=0),
        rmc(START + 1, status="V"),
        f"IIGLL,{here},120002,V",
        f"GNGNS,120003,{here},NNN,00,,,,,",
        gga(START + 4, 0, 0),
        f"IIGLL,{here},120005,A",
        f"GNGNS,120006,{here},NAN,07,,,,,",
        rmc(START + 7),
    )
    drive = read(f"{text}${gga(START + 8)}\n${gga(START + 9)}*00\n${gga(START + 10)[:40]}")
    assert (drive.fixes["time"] - START).tolist() == [5, 6, 7, 8]
    assert drive.warnings[0].endswith(
        "2 damaged records, 5 records without a fix; the first fault is at line 10: GGA has a wrong checksum"
    )


def test_prefixes_and_binary_between_sentences(read):
    assert_fixes(read(nmea().replace(b"$", b"\x00\xff$\x03 12:00 $").replace(b"\r\n", b",1709\r\n")).fixes)


@pytest.mark.parametrize("dated_epoch", range(4))
@pytest.mark.parametrize("dater", [rmc, lambda time: when(time + 1, "GPZDA,%H%M%S,%d,%m,%Y,,")])
def test_one_date_serves_both_sides_of_midnight(dater, dated_epoch, read):
    times = MIDNIGHT + np.arange(-2, 2)
    bodies = [gga(time) for time in times]
    bodies.insert(dated_epoch + 1, dater(times[dated_epoch]))
    assert read(sentences(*bodies)).fixes["time"].tolist() == times.tolist()


def test_without_a_date_time_counts_on_from_midnight(read):
    drive = read(sentences(gga(MIDNIGHT - 1), gga(MIDNIGHT)))
    assert drive.fixes["time"].tolist() == [86399, 86400]
    assert "no date" in drive.warnings[0]


def test_a_gap_of_days_and_a_cold_start(read):
    times = [START, START + 3 * 86400, START + 4 * 86400 - 9]
    bodies = ["GPRMC,115959.00,V,,,,,,,060180,,,N", *(body for time in times for body in (gga(time), rmc(time)))]
    assert read(sentences(*bodies)).fixes["time"].tolist() == times


@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.parametrize("order", ["VG", "GV", "VGS", "GSV"])
def test_vtg_joins_its_own_epoch(order, lost, read):
    """With the first sentence lost, only the motion can tell the order."""
    seconds = np.arange(20)
    lat, lon, _ = LocalFrame(48, 11).to_globe(1j * (seconds + seconds**2 / 2))
    bodies = []
    for k in range(20):
        kinds = {"V": vtg(1 + k), "G": gga(START + k, lat[k].item(), lon[k].item()), "S": "GPGSV,1,1,00"}
        bodies += [kinds[kind] for kind in order]
    fixes = read(sentences(*bodies[lost:])).fixes[5 * lost :]
    assert fixes["speed"].tolist() == approx((fixes["time"] - 12 * 3600 + 1).tolist(), abs=1e-3)


def test_vtg_keeps_its_place_when_rmc_stops(read):
    bodies = [rmc(START), vtg(1), gga(START), vtg(2), gga(START + 1), vtg(3), gga(START + 2)]
    assert read(sentences(*bodies)).fixes["speed"][1:].tolist() == approx([2, 3])


def test_cutting_the_log_leaves_earlier_rows(read):
    whole, lines = read(nmea()).fixes, nmea().splitlines(keepends=True)
    for epochs in range(1, len(FIXES)):
        assert read(b"".join(lines[: 3 * epochs])).fixes.equals(whole[:epochs])


def test_a_log_without_a_fix_says_what_it_holds(read):
    with pytest.raises(InputError, match="no timed fix; it holds the NMEA sentences 2 MWV"):
        read(sentences("IIMWV,273,R,24.3,N,A") * 2)
