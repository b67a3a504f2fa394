"""The names and units that people give to columns."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from navfilter.core.numerics.arrays import Floats

DEGREE = math.pi / 180
KNOT = 1852 / 3600  # m/s
# Phones and receivers state accuracy as a radius that holds about 68% of fixes.
SIGMA_PER_ACCURACY = 1 / math.sqrt(-2 * math.log(1 - 0.68))


def _units(*groups: tuple[str, float]) -> dict[str, float]:
    return {spelling: factor for spellings, factor in groups for spelling in spellings.split()}


# Spellings are as `squash` leaves them; factors lead to the units of navfilter.core.tables. NaN marks a notation.
TIME = _units(
    ("s sec secs second seconds", 1),
    ("ms msec millis milliseconds", 1e-3),
    ("us usec micros microseconds", 1e-6),
    ("ns nsec nanos nanoseconds", 1e-9),
    ("min minutes", 60),
    ("h hours", 3600),
    ("excel hhmmss", math.nan),
)
ANGLE = _units(("deg degree degrees", 1), ("rad radians", 1 / DEGREE))
COORDINATE = ANGLE | _units(
    ("dd decimal decimaldegrees degn dege degreesnorth degreeseast", 1),
    ("e7 dege7 1e7 1e7deg", 1e-7),
    ("e6 dege6 1e6 microdegrees", 1e-6),
    ("semicircles", 180 / 2**31),
    ("ddmm", math.nan),
)
LENGTH = _units(
    ("m meter meters metre metres", 1), ("mm", 1e-3), ("cm", 0.01), ("km", 1e3), ("ft feet", 0.3048)
)  # fmt: skip
SPEED = _units(
    ("ms mps ms1 msec meterspersecond metrespersecond meterssecond", 1),
    ("kmh kph kmph kmhr kmh1", 1 / 3.6),
    ("mph mih", 0.44704),
    ("kn kt kts knot knots", KNOT),
    ("cms", 0.01),
    ("mms", 1e-3),
    ("fts fps", 0.3048),
)
RATE = _units(
    ("rads radps radsec rads1 radpersec radpersecond", 1),
    ("degs dps degps degsec degs1 degpersec degreess degreessec degreespersecond", DEGREE),
    ("mrads", 1e-3),
    ("mdps", DEGREE / 1e3),
    ("rpm", math.tau / 60),
)
ACCELERATION = _units(("ms2 mps2 mss msec2", 1), ("g gs", 9.80665), ("mg", 9.80665e-3), ("fts2", 0.3048))
_REMARKS = {"", "utc", "gmt", "z", "unix", "epoch", "wgs84", "msl", "true", "gps"}  # in brackets, but not units


@dataclass(frozen=True)
class Field:
    names: str  # best first
    units: dict[str, float] | None = None  # None where a unit would change nothing

    def unit_names(self) -> str:
        """One spelling of each unit and notation."""
        first: dict[float | str, str] = {}
        for spelling, factor in (self.units or {}).items():
            first.setdefault(spelling if math.isnan(factor) else factor, spelling)
        return ", ".join(first.values())


def _axes(prefix: str, stems: str, extra: dict[str, str], units: dict[str, float]) -> dict[str, Field]:
    return {
        prefix + axis: Field(
            " ".join([*(f"{stem}{axis} {axis}{stem}" for stem in stems.split()), extra.get(axis, "")]), units
        )
        for axis in "xyz"
    }


FIELDS = {
    "time": Field(
        "time timestamp datetime utc utctime timeutc unixtime unixtimestamp unix epoch epochtime posixtime "
        "timestamputc datetimeutc utcdatetime isotime t stamp ts headerstamp millis micros nanos seconds secs sec "
        "secondselapsed elapsedtime elapsed localtime timeofday zeit uhrzeit temps heure tiempo tempo hora",
        TIME,
    ),
    "date": Field("date utcdate dateutc localdate datum fecha"),
    "week": Field("week"),
    "tow": Field("tow itow timeofweek sow secondsofweek", TIME),
    "lat": Field("lat latitude latitudens positionlat breite breitengrad latitud latitudine", COORDINATE),
    "lon": Field(
        "lon longitude lng long longitudeew positionlong positionlon lange langengrad longitud longitudine", COORDINATE
    ),
    "lat_side": Field("ns latdir latns lathemisphere latituderef"),
    "lon_side": Field("ew londir lonew lonhemisphere longituderef"),
    "east": Field("east easting xeast eastx poseast", LENGTH),
    "north": Field("north northing ynorth northy posnorth", LENGTH),
    "valid": Field("fix valid fixquality fixtype fixstatus fixvalid"),
    "status": Field("status statusstatus"),
    "quality": Field("fixquality quality qual qualityindicator"),
    "provider": Field("provider src source positionsource"),
    "height": Field("hmsl altmsl altitudemsl altitudeabovemeansealevel height alt altitude ele elevation hohe", LENGTH),
    "sigma": Field("sigma std stddev sd", LENGTH),
    "accuracy": Field("accuracy horizontalaccuracy hacc haccuracy horizacc eph epe horizontalegenauigkeit", LENGTH),
    "variance": Field("positioncovariance0"),  # m², of a NavSatFix exported as CSV
    "hdop": Field("hdop"),
    "satellites": Field("satellites satellitesused sats numsats numsatellites nsat nsats numsv satcount satelliten"),
    "cn0": Field("cn0 cno snr"),
    "speed": Field("speed velocity vel v groundspeed speedoverground sog gspeed spd geschwindigkeit vitesse", SPEED),
    "wheel_speed": Field(
        "wheelspeed odometryspeed odomspeed odospeed vehiclespeed canspeed obdspeed speedobd forwardspeed "
        "forwardvelocity linearvelocity linearx twisttwistlinearx",
        SPEED,
    ),
    "course": Field("course cog bearing courseoverground direction headmot richtung", ANGLE),
    "heading": Field("heading", ANGLE),
    "outlier": Field("outlier"),
    "vehicle": Field(""),  # a name alone cannot settle it: see vehicles.py
    "yaw_rate": Field(
        "yawrate turnrate omega w angularvelocity angularrate angularz twisttwistangularz gierrate", RATE
    ),
    **_axes("a", "a acc accel acceleration accelerometer linearacceleration f", {}, ACCELERATION),
    **_axes(
        "g", "g gyro gyr gyroscope w omega angularvelocity rotationrate", {"x": "rollrate", "y": "pitchrate"}, RATE
    ),
    "system": Field("system constellation"),
    "sat": Field("sat svid prn sv satellite satid"),
    "pseudorange": Field("pseudorange range pr", LENGTH),
    **_axes("sat_", "sat sv", {}, LENGTH),
    "rate": Field("rate pseudorangerate rangerate prr", SPEED),
    **_axes("sat_v", "satv svv", {}, SPEED),
    "refinement": Field("refinement", LENGTH),
    "elevation": Field("elevation elev el", ANGLE),
}
_DEVICE_PREFIXES = ("", "gps", "gnss", "imu", "location", "field")


@dataclass(frozen=True)
class Column:
    """Where a field is in a table, and in what unit."""

    index: int
    header: str
    unit: str = ""  # as written; empty if not stated
    sign: int = 1


def squash(text: str) -> str:
    """Lower-case letters and digits alone, without accents: 'Speed [m/s²]' is 'speedms2'."""
    plain = unicodedata.normalize("NFKD", text.replace("°", "deg").replace("º", "deg")).lower().replace("μ", "u")
    return re.sub("[^a-z0-9]", "", plain)


def split_header(header: str) -> tuple[str, str]:
    """The squashed name, and the unit in the last brackets that hold more than a remark."""
    brackets = r"[(\[]([^()\[\]]*)[)\]]"
    units = [unit.strip() for unit in re.findall(brackets, header) if squash(unit) not in _REMARKS]
    return squash(re.sub(brackets, "", header)), units[-1] if units else ""


@lru_cache(maxsize=1)
def _spellings() -> dict[str, list[tuple[str, int]]]:
    """Each name, with the fields that it may mean and how well."""
    table: dict[str, list[tuple[str, int]]] = {}
    for field, known in FIELDS.items():
        names = [prefix + name for prefix in _DEVICE_PREFIXES for name in known.names.split()]
        for rank, name in enumerate(names):
            table.setdefault(name, []).append((field, rank))
    return table


def meanings(header: str) -> dict[str, tuple[int, str]]:
    """The fields that a header may name, each with a rank (lower is better) and the unit stated."""
    name, unit = split_header(header[:200])
    found = {field: (rank, unit) for field, rank in _spellings().get(name, [])}
    if name in ("millis", "micros", "nanos"):
        return {"time": (found["time"][0], name)}
    if name == "itow":
        return {"tow": (0, unit or "ms")}
    for cut in range(1, 0 if found else min(len(name), 30)):
        suffix = name[cut:]
        for field, rank in _spellings().get(name[:cut], []):
            for ending in (suffix, suffix.removeprefix("in")):
                # "ts" and "times" state no unit, and "vms" is not speed: a short name needs its underscore.
                if ending in (FIELDS[field].units or ()) and (cut > 2 or not header.strip().isalnum()):
                    found[field] = (rank, unit or ending)
    return found


def is_unit(text: str) -> bool:
    return any(squash(text) in (field.units or ()) for field in FIELDS.values())


def from_degrees_and_minutes(packed: Floats) -> Floats:
    """Degrees from NMEA's dddmm.mmmm."""
    size = abs(packed)
    return (size // 100 + size % 100 / 60) * (1 - 2 * (packed < 0))
