"""RTCM 3, SBF and NovAtel logs give back what was put into them, and agree with RTKLIB's convbin."""

import gzip

import numpy as np
import pytest
from pyrtcm import RTCMReader

from navfilter.core.dates import GPS_EPOCH, WEEK
from navfilter.core.errors import InputError
from navfilter.engine.loading.drive import read_drive
from navfilter.gnss.records import GLONASS, GPS
from navfilter.io import ReadOptions
from navfilter.io.formats.receivers.frames import NOVATEL, RTCM, SBF, frames
from navfilter.io.registry import read_log
from sim.raw import rtcm
from tests import rtklib_programs
from tests.io.formats.receivers import samples
from tests.io.formats.receivers.samples import BASE, CHANNELS, NAV, NAVIGATION, START, as_rtcm, epochs, legacy
from tests.io.samples import sentences, when
from tests.io.streams.test_decoding import decode, decoder

DATE = rtcm.date(START)
# How to write an epoch, convbin's name for the format, and the error that it leaves in a range.
FORMATS = {
    **{f"MSM{kind}": (lambda rows, kind=kind: DATE + as_rtcm([rows], kind)[0], "rtcm3", 0.01) for kind in (5, 7)},
    "SBF": (samples.sbf_epoch, "sbf", 0.001),
    "RANGE": (samples.novatel_epoch, "nov", 0.001),
    "RANGECMP": (lambda rows: samples.novatel_epoch(rows, compressed=True), "nov", 0.004),
}
SECOND, WEEK_NUMBER = int(START - 18) % WEEK, int(START // WEEK)
GLONASS_PLACE = {"DF112": 14_700 << 11, "DF115": 1 << 26 | 14_700 << 11, "DF118": 14_701 << 11}  # km, with a sign bit
GLONASS_PLACE |= {"DF111": 1 << 20, "DF114": 2 << 20, "DF117": 1 << 23 | 12345}
EPHEMERIDES = [
    samples.rtcm_ephemeris(1019, DF009=5, DF076=WEEK_NUMBER, DF081=SECOND // 16, DF093=SECOND // 16, DF102=0),
    samples.rtcm_ephemeris(1044, DF429=2, DF452=WEEK_NUMBER, DF430=SECOND // 16, DF442=SECOND // 16, DF454=0),
    samples.rtcm_ephemeris(
        1042, DF488=21, DF504=5282 << 19, DF489=WEEK_NUMBER - 1356, DF493=SECOND // 8, DF505=SECOND // 8
    ),
    samples.rtcm_ephemeris(1045, DF252=3, DF289=WEEK_NUMBER - 1024, DF293=SECOND // 60, DF304=SECOND // 60),
    samples.rtcm_ephemeris(1046, DF252=4, DF289=WEEK_NUMBER - 1024, DF293=SECOND // 60, DF304=SECOND // 60),
    samples.rtcm_ephemeris(1020, DF038=9, DF040=5, DF107=21 << 7, DF110=85, **GLONASS_PLACE),
]


def log_of(path, role="gps", beside=()):
    log = read_log(path, role, ReadOptions(), beside=beside)
    log.account_for_raw()
    return log


def observed(path, **more):
    return np.concatenate(log_of(path, **more).observations)


def converted(path, kind):
    obs, nav = path.with_name("convbin.obs"), path.with_name("convbin.nav")
    flags = ["-r", kind, "-tr", "2024/06/01", "18:00:00", "-v", "3.04", "-f", 6, "-od", "-os"]
    rtklib_programs.run("convbin", *flags, "-o", obs, "-n", nav, path)
    return obs, nav


def assert_same(ours, theirs, metres, names=("code", "phase", "doppler")):
    for name in ("time", "system", "sat", "band"):
        np.testing.assert_array_equal(ours[name], theirs[name])
    for name in names:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=metres if name == "code" else 0.004)


@pytest.mark.parametrize("name", FORMATS)
def test_observations_come_back_and_agree_with_convbin(name, save):
    write, kind, metres = FORMATS[name]
    ours = observed(path := save(b"".join(map(write, epochs()))))
    assert_same(ours, epochs().ravel(), metres, ("code", "phase", "doppler", "cn0"))
    assert (ours["slip"] == (ours["time"] == START)[:, None]).all()
    theirs = observed(converted(path, kind)[0])
    # convbin stops at C37 in SBF, and needs GLONASS's ephemerides to undo RANGECMP's rollover.
    known = {"SBF": lambda rows: rows["sat"] <= 37, "RANGECMP": lambda rows: rows["system"] != GLONASS}.get(name)
    assert_same(*(rows[known(rows)] if known else rows for rows in (ours, theirs)), 0.001)


@pytest.mark.parametrize("kind", [4, 6])
def test_msm_without_rates_takes_the_week_and_the_channels_from_other_logs(kind, save):
    path = save(b"".join(as_rtcm(epochs(), kind)))
    ours = observed(path, beside=[log_of(NAV, "nav")])
    assert_same(ours, epochs().ravel(), 0.01, ("code", "phase", "cn0"))
    assert np.isnan(ours["doppler"]).all()
    alone = log_of(path)
    assert "give no date" in alone.warnings()[0] and "GLONASS phases without a known frequency" in alone.warnings()[1]
    assert ((alone.observations[0]["time"] - ours["time"]) % WEEK == 0).all()
    assert len(read_drive(path, nav=NAV).fixes) == len(epochs())


def test_legacy_messages_and_their_rollover(save):
    shifts = [700, 700, -800, -800, 700, 700]
    data = [legacy(rows, GPS, by) + legacy(rows, GLONASS, by) for rows, by in zip(epochs(), shifts, strict=True)]
    ours = observed(path := save(DATE + b"".join(data)))
    expected = epochs()[np.isin(epochs()["system"], (GPS, GLONASS))]
    expected["phase"] += 700
    assert_same(ours, expected, 0.011, ("code", "phase", "cn0"))
    assert_same(ours, observed(converted(path, "rtcm3")[0]), 0.001, ("code", "phase", "cn0"))


def assert_same_records(ours, theirs, ignored):
    assert len(ours) == len(theirs) > 0
    order = [name for name in ("system", "sat") if name in ours.dtype.names]
    ours, theirs = np.sort(ours, order=order), np.sort(theirs, order=order)
    for name in set(ours.dtype.names) - set(ignored):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6 * (name[:2] != "to"), atol=1e-19, err_msg=name)


def test_rtcm_ephemerides_agree_with_convbin(save):
    ours = log_of(path := save(DATE + as_rtcm(epochs())[0] + b"".join(EPHEMERIDES * 2)), "nav").navigation
    theirs = log_of(converted(path, "rtcm3")[1], "nav").navigation
    assert_same_records(ours.kepler, theirs.kepler, ("sent", "accuracy", "unhealthy_bands"))
    assert_same_records(ours.glonass, theirs.glonass, ("healthy",))


@pytest.mark.parametrize("write", [samples.sbf_ephemerides, samples.novatel_ephemerides])
def test_decoded_ephemerides_come_back(write, save):
    ours = log_of(save(write()), "nav").navigation
    firsts = np.unique(NAVIGATION.kepler["system"], return_index=True)[1]
    assert_same_records(ours.kepler, NAVIGATION.kepler[firsts], ("sent",))
    assert_same_records(ours.glonass, NAVIGATION.glonass[:1], ())


@pytest.mark.parametrize("ephemeris", EPHEMERIDES[:5])
def test_any_ephemeris_dates_the_epochs_before_it(ephemeris, save):
    assert observed(save(b"".join(as_rtcm(epochs())) + ephemeris))["time"][0] == START


def test_time_goes_on_past_the_end_of_the_week(save):
    rows = epochs().copy()
    rows["time"] = (WEEK_NUMBER + 1) * WEEK + np.array([-10783, -10781, -0.1, 0, 13.9, 14])[:, None]
    np.testing.assert_array_equal(observed(save(DATE + b"".join(as_rtcm(rows))))["time"], rows["time"].ravel())


@pytest.mark.parametrize(
    "write",
    [
        lambda rows, lock, half: DATE + as_rtcm([rows], lock={200: 430, 2: 222, 0: 5}[lock], half=half)[0],
        lambda rows, lock, half: samples.sbf_epoch(rows, lock, 4 * half),
        lambda rows, lock, half: samples.novatel_epoch(rows, lock=lock, parity=not half),
    ],
    ids=["RTCM", "SBF", "NovAtel"],
)
def test_lost_lock_and_half_cycles_are_flagged(write, save):
    states = [(200, 0), (200, 0), (2, 0), (200, 0), (200, 1), (200, 1), (200, 0), (200, 0), (0, 0)]
    data = b"".join(write(rows, *state) for rows, state in zip(epochs(9), states, strict=True))
    assert observed(save(data))["slip"].reshape(9, -1).mean(axis=1).tolist() == [1, 0, 1, 0, 1, 1, 1, 0, 1]


def test_the_station_is_the_first_that_is_stated(save):
    assert pytest.approx(BASE[0], abs=1e-4) == RTCMReader.parse(rtcm.station(BASE)).DF025
    log = log_of(save(DATE + rtcm.station((0, 0, 0)) + rtcm.station(BASE) + rtcm.station(BASE + 1)), "pseudoranges")
    assert log.station == pytest.approx(BASE, abs=1e-4) and "position changes" in log.warnings()[0]


def test_a_rinex_header_gives_the_antenna_and_not_the_marker(save):
    text = (samples.RAW / "rover.obs").read_text()
    header = [line for line in text.splitlines(True) if "DELTA H/E/N" not in line and "APPROX POS" not in line]
    records = f"{6378137:14.4f}{0:14.4f}{0:14.4f}{'':18}APPROX POSITION XYZ\n{1.5:14.4f}{0.2:14.4f}{0.1:14.4f}"
    log = log_of(save("".join([header[0], f"{records}{'':18}ANTENNA: DELTA H/E/N\n", *header[1:]])))
    assert log.station == pytest.approx((6378138.5, 0.2, 0.1), abs=1e-6)


def rmc(time, lat):
    unix, place = time - 18 + GPS_EPOCH, f"{int(lat)}{lat % 1 * 60:08.5f},N"
    east = f"{int(abs(samples.LON)):03}{abs(samples.LON) % 1 * 60:08.5f},{'EW'[int(samples.LON < 0)]}"
    return sentences(f"GPRMC,{when(unix, '%H%M%S.00')},A,{place},{east},0,0,{when(unix, '%d%m%y')},,,A").encode()


def with_fixes(rows):
    return b"".join(rmc(epoch["time"][0], samples.LAT) + data for epoch, data in zip(rows, as_rtcm(rows), strict=True))


def test_nmea_between_the_frames_gives_fixes_and_the_date(save):
    drive = read_drive(save(gzip.compress(with_fixes(epochs()))), nav=NAV)
    assert not drive.fixes_from_ranges and len(drive.fixes) == 6 and len(drive.pseudoranges) == epochs().size
    assert drive.warnings == []


def test_corrections_in_a_rovers_log_are_not_taken_for_its_own_ranges(save):
    drive = read_drive(save(rtcm.station(BASE) + with_fixes(epochs(at_base=True))), nav=NAV)
    assert drive.pseudoranges is None and "those of a base station" in drive.warnings[0]


def test_what_is_skipped_is_counted_and_placed(save):
    first, second, *rest = as_rtcm(epochs())
    short, msm3 = rtcm.frame([(1077, 12), (0, 40)]), rtcm.frame([(1073, 12), (0, 200)])
    [warning] = log_of(save(DATE + first + second[:20] + b"?" + second[21:] + short + msm3 + b"".join(rest))).warnings()
    assert "2 damaged records, 1 RTCM message without whole ranges" in warning
    assert f"byte {len(DATE + first)}: a frame of RTCM 3 is cut short or has a wrong checksum" in warning
    with pytest.raises(InputError, match="has no timed fix; it holds the RTCM 3 messages 1 1005"):
        read_drive(save(rtcm.station(BASE)))


def reframed(family, whole):
    """With a right length and checksum again, so that the damage reaches the decoder."""
    if family == RTCM:
        return rtcm.frame([(byte, 8) for byte in whole[3:-3]] or [(0, 8)])
    if family == SBF:
        return samples.sbf_block(int.from_bytes(whole[4:6], "little"), START, whole[14:])
    return samples.novatel_log(int.from_bytes(whole[4:6], "little"), START, whole[28:-4])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_mutated_logs_give_rows_or_one_line(seed, save):
    rng, rows = np.random.default_rng(seed), epochs()[:2]
    data = {
        RTCM: b"".join(
            [DATE, rtcm.station(BASE), *EPHEMERIDES, *as_rtcm(rows, 4 + seed % 4), legacy(rows[1], GLONASS)]
        ),
        SBF: samples.sbf_ephemerides() + b"".join(map(samples.sbf_epoch, rows)),
        NOVATEL: samples.novatel_ephemerides() + samples.novatel_epoch(rows[0], compressed=seed % 2),
    }[family := (RTCM, SBF, NOVATEL)[seed % 3]]
    pieces = []
    for frame in [*frames(data)] * 3:
        whole = bytearray(frame.whole)
        for place in rng.integers(len(whole), size=rng.integers(12)):
            whole[place] = rng.choice([0, 127, 128, 255, rng.integers(256)])
        whole = whole[: rng.integers(len(whole))] if rng.random() < 0.15 else whole
        pieces.append(reframed(family, bytes(whole)) if rng.random() < 0.85 else bytes(whole))
    try:
        decode(decoder(nav=[NAV]), b"".join(pieces), longest=3000)
        assert np.isfinite(read_drive(save(b"".join(pieces)), nav=NAV).fixes[["lat", "lon"]]).all(axis=None)
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("name", FORMATS)
def test_a_stream_in_any_pieces_gives_the_files_ranges(name, save):
    data = b"".join(map(FORMATS[name][0], epochs()))
    source, whole = decoder(nav=[NAV]), read_drive(save(data), nav=NAV).pseudoranges
    ranges = [batch.rows["pseudorange"] for batch in decode(source, data, 200) if batch.kind == "pseudoranges"]
    np.testing.assert_allclose(np.concatenate(ranges), whole["pseudorange"], rtol=0, atol=0.01)
    assert source.warnings() == []


@pytest.mark.parametrize("is_flag_true", [True, False])
def test_a_live_epoch_ends_with_its_last_message(is_flag_true):
    source, ended = decoder(nav=[NAV]), []
    for rows in epochs(9):
        for system in range(4):
            message = rtcm.msm(rows[rows["system"] == system], CHANNELS, more=is_flag_true and system < 3)
            batches = source.feed(message)
        ended.append([len(batch.rows) for batch in batches if batch.kind == "pseudoranges"])
    assert ended[1:] == [[len(rows)]] * 8 and source.warnings() == []
