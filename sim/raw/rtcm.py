"""Writes observations and a station's position as RTCM 3, for the benchmark of a live base and for tests."""

import numpy as np

from navfilter.core.dates import BEIDOU_LAG, DAY, WEEK
from navfilter.core.geodesy import LIGHT_SPEED
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS
from navfilter.gnss.signals import frequency

MILLISECOND = LIGHT_SPEED / 1e3  # m
MOSCOW_AHEAD = 3 * 3600 - 18  # s, of GPS time since 2017
FIRST_MSM = {GPS: 1070, GLONASS: 1080, GALILEO: 1090, BEIDOU: 1120}
SIGNAL_IDS = {GPS: {1: 2, 2: 16, 5: 23}, GLONASS: {1: 2, 2: 8}, GALILEO: {1: 2, 7: 15, 5: 23}, BEIDOU: {2: 2, 6: 8}}


def _crc_of_byte(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = crc << 1 ^ 0x1864CFB * (crc >> 23)
    return crc


_CRC = [_crc_of_byte(byte) for byte in range(256)]


def frame(fields: list[tuple[int, int]]) -> bytes:
    """From pairs of a value and its width in bits."""
    bits = "".join(f"{int(value) % (1 << width):0{width}b}" for value, width in fields if width)
    size = -(-len(bits) // 8)
    data, crc = b"\xd3" + size.to_bytes(2) + int(bits.ljust(8 * size, "0"), 2).to_bytes(size), 0
    for byte in data:
        crc = (crc << 8 & 0xFFFFFF) ^ _CRC[crc >> 16 ^ byte]
    return data + crc.to_bytes(3)


def station(position) -> bytes:
    x, y, z = (round(value * 1e4) for value in position)
    return frame([(1005, 12), (0, 22), (x, 38), (0, 2), (y, 38), (0, 2), (z, 38)])


def date(time: float) -> bytes:
    day, second = divmod(int(time), DAY)
    return frame([(1013, 12), (0, 12), (44244 + day, 16), (second, 17), (0, 5), (18, 8)])


def stamp(system: int, time: float) -> int:
    if system == GLONASS:
        weekday, milliseconds = divmod(round((time + MOSCOW_AHEAD) % WEEK * 1000), DAY * 1000)
        return weekday << 27 | milliseconds
    return round((time - BEIDOU_LAG * (system == BEIDOU)) % WEEK * 1000)


def msm(rows: np.ndarray, channels: dict[int, int], kind: int = 7, *, more: bool = False, lock=None, half=0) -> bytes:
    """One constellation's OBSERVATION rows of an epoch, each with both signals. `lock` is the indicator's value."""
    system, bands, count = int(rows["system"][0]), rows["band"][0].tolist(), 2 * len(rows)
    is_fine, has_rates = kind >= 6, kind % 2
    channel = np.array([channels[sat] if system == GLONASS else 0 for sat in rows["sat"].tolist()])
    length = LIGHT_SPEED / frequency(rows["system"][:, None], rows["band"], channel[:, None])
    rough, rate = np.rint(rows["code"][:, 0] / MILLISECOND * 1024).astype(int), -rows["doppler"] * length
    rough_rate = np.rint(rate[:, 0])
    fine_code, fine_phase = (m / MILLISECOND - rough[:, None] / 1024 for m in (rows["code"], rows["phase"] * length))
    groups = [
        (rough >> 10, 8),
        (channel + 7 * (system == GLONASS), 4 * has_rates),
        (rough, 10),
        (rough_rate, 14 * has_rates),
        (fine_code * 2.0 ** (29 if is_fine else 24), 20 if is_fine else 15),
        (fine_phase * 2.0 ** (31 if is_fine else 29), 24 if is_fine else 22),
        (np.full(count, (704 if is_fine else 15) if lock is None else lock), 10 if is_fine else 4),
        (np.full(count, half), 1),
        (rows["cn0"] * (16 if is_fine else 1), 10 if is_fine else 6),
        ((rate - rough_rate[:, None]) * 1e4, 15 * has_rates),
    ]
    header = [(FIRST_MSM[system] + kind, 12), (0, 12), (stamp(system, float(rows["time"][0])), 30), (more, 1), (0, 18)]
    masks = [
        (sum(1 << 64 - sat for sat in rows["sat"].tolist()), 64),
        (sum(1 << 32 - SIGNAL_IDS[system][band] for band in bands), 32),
        (-1, count),
    ]
    return frame(header + masks + [(value, width) for values, width in groups for value in np.rint(values).flat])


def epoch(rows: np.ndarray, channels: dict[int, int], kind: int = 7, **flags) -> bytes:
    systems = np.unique(rows["system"])
    return b"".join(
        msm(rows[rows["system"] == system], channels, kind, more=system != systems[-1], **flags) for system in systems
    )
