"""Write data/urban, a simulated drive with its fixes as CSV, NMEA and GPX, and data/raw, another as RINEX."""

from datetime import UTC, datetime
from functools import reduce
from operator import xor
from pathlib import Path

import pandas as pd

from navfilter.core.files import atomic_path
from navfilter.simulation import simulate
from navfilter.simulation.export import write_simulation
from sim.raw.carrier import Carrier
from sim.raw.drive import write_raw_drive

ROOT = Path(__file__).resolve().parent.parent
SEED = 13  # a typical share of multipath, with corners, a stop and a clean start


def nmea_angle(degrees: float, width: int, hemispheres: str) -> str:
    whole, microminutes = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{width}d}{microminutes / 1e6:09.6f},{hemispheres[degrees < 0]}"


def as_nmea(fixes: pd.DataFrame, height: float) -> str:
    """RMC for the date and GGA for the height. Fields that gps.csv lacks stay empty, so both give the same track."""
    sentences = []
    for time, lat, lon in fixes[["time", "lat", "lon"]].to_numpy().tolist():
        moment = datetime.fromtimestamp(time, UTC)
        clock, place = f"{moment:%H%M%S.%f}"[:-3], f"{nmea_angle(lat, 2, 'NS')},{nmea_angle(lon, 3, 'EW')}"
        sentences += [f"GPRMC,{clock},A,{place},,,{moment:%d%m%y},,,A", f"GPGGA,{clock},{place},1,,,{height},M,0.0,M,,"]
    return "".join(f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in sentences)


def as_gpx(fixes: pd.DataFrame) -> str:
    points = "".join(
        f'    <trkpt lat="{lat:.8f}" lon="{lon:.8f}">'
        f"<time>{datetime.fromtimestamp(time, UTC).isoformat().replace('+00:00', 'Z')}</time></trkpt>\n"
        for time, lat, lon in fixes[["time", "lat", "lon"]].to_numpy().tolist()
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" creator="navfilter" xmlns="http://www.topografix.com/GPX/1/1">\n'
        f"  <trk><name>Simulated urban drive</name><trkseg>\n{points}  </trkseg></trk>\n</gpx>\n"
    )


def make_samples(folder: Path) -> None:
    simulation = simulate(ROOT / "sim" / "scenarios" / "sample.toml", SEED)
    write_simulation(simulation, folder)
    fixes = simulation.drive.fixes
    for name, text in {"gps.nmea": as_nmea(fixes, simulation.scenario.start.height), "gps.gpx": as_gpx(fixes)}.items():
        with atomic_path(folder / name) as path:
            path.write_bytes(text.encode())


if __name__ == "__main__":
    make_samples(ROOT / "data" / "urban")
    write_raw_drive(ROOT / "data" / "raw", carrier=Carrier())
