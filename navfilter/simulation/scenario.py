"""What a scenario file may say. The keys and their defaults are a stored format: add to them, never change them.

Values are in metres, seconds and hertz. A key that ends in `_deg` has degrees where SI would have radians.
The manual's tables of keys are generated from the docstrings here.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from navfilter.core.errors import InputError
from navfilter.core.settings_file import Range, Settings, load_settings, prefixed, read_toml, suggest, updated

PRESETS = ("paper", "urban", "tunnel", "clean", "smoothing")
MAX_SAMPLES = 10_000_000  # of one sensor
MAX_SATELLITE_EPOCHS = 200_000

Share = Annotated[float, Range(0, 1)]
Seconds = Annotated[float, Range(0, 1e6)]
Metres = Annotated[float, Range(0, 1e5)]
Amount = Annotated[float, Range(0, 100)]
Offset = Annotated[float, Range(-100, 100)]
Degrees = Annotated[float, Range(-360, 360)]
Acceleration = Annotated[float, Range(0.1, 20)]
ScaleSigma = Annotated[float, Range(0, 0.2)]
Spans = tuple[tuple[Seconds, Seconds], ...]


def _check_spans(key: str, spans: Spans) -> None:
    for start, end in spans:
        if end <= start:
            raise InputError(f"{key}: [{start:g}, {end:g}] must be [start, end], with the end after the start")


@dataclass(frozen=True)
class Start(Settings):
    time: Annotated[float, Range(0, 4e9)] = 0.0
    """The first stamp, such as Unix seconds. Outages and blockages count from the start regardless."""
    lat: Annotated[float, Range(-90, 90)] = 40.11
    """Degrees."""
    lon: Annotated[float, Range(-180, 180)] = -88.23
    """Degrees."""
    height: Annotated[float, Range(-500, 9000)] = 200.0
    """Above the WGS 84 ellipsoid."""
    heading_deg: Degrees | None = None
    """Clockwise from north; random if not given."""


@dataclass(frozen=True)
class Vehicle(Settings):
    """The vehicle repeats a stretch: change speed, go straight, then perhaps a bend, a stop and a corner."""

    speed: Annotated[float, Range(0.1, 100)] = 15.0
    """The mean cruising speed."""
    speed_spread: Annotated[float, Range(0, 0.9)] = 0.25
    """Each stretch draws its cruising speed within this fraction of `speed`."""
    acceleration: Acceleration = 2.0
    """The peak value."""
    lateral_acceleration: Acceleration = 3.0
    """The peak value. The yaw rate also stays within 0.6 rad/s."""
    straight_time: Annotated[float, Range(1, 1e6)] = 10.0
    """The mean; each draw is within ±50%."""
    bend_probability: Share = 0.7
    """Chance in each stretch of a bend of 8-30 s."""
    corner_probability: Share = 0.0
    """Chance in each stretch of slowing for a right angle."""
    stop_probability: Share = 0.0
    """Chance in each stretch of a stop."""
    stop_time: Seconds = 15.0
    """The mean; each draw is within ±50%."""
    reverse_probability: Share = 0.0
    """Chance of backing out of a stop at 2 m/s."""
    parked_time: Seconds = 0.0
    """Time at rest before setting off. With 0 the log starts in motion."""


@dataclass(frozen=True)
class Road(Settings):
    grade: Annotated[float, Range(0, 0.3)] = 0.0
    """Root mean square of rise over run."""
    bank_deg: Annotated[float, Range(0, 15)] = 0.0
    """Root mean square of the sideways tilt."""
    wavelength: Annotated[float, Range(20, 20_000)] = 600.0
    """Typical distance between crests. The bank varies twice as fast."""


@dataclass(frozen=True)
class Odometry(Settings):
    rate: Annotated[float, Range(0.1, 1000)] = 10.0
    """Samples a second."""
    speed_sigma: Amount = 0.1
    """White noise on each sample."""
    speed_scale: Annotated[float, Range(0.1, 10)] = 1.0
    """Reading over true speed."""
    speed_scale_sigma: ScaleSigma = 0.0
    """Its relative spread."""
    zero_at_rest: bool = True
    """Speed reads exactly 0 at a standstill, as wheel encoders do."""
    yaw_rate_sigma_deg: Amount = 0.2
    """White noise on each sample."""
    yaw_rate_scale_sigma: ScaleSigma = 0.0
    """Spread of the gyro's scale about 1."""
    yaw_rate_bias_deg: Offset = 0.0
    """The mean of the gyro's bias."""
    yaw_rate_bias_sigma_deg: Amount = 0.0
    """Its spread."""
    yaw_rate_bias_walk_deg: Amount = 0.0
    """Its walk."""


@dataclass(frozen=True)
class Multipath(Settings):
    """A two-state Markov chain that steps once a second at any sampling rate.

    It starts in its stationary distribution, so a drive may begin inside a spell.
    Each satellite has a chain of its own, whose errors only lengthen the range.
    """

    kind: Literal["white", "held", "drifting", "mixed"] = "white"
    """`white`: a new error each sample. `held`: one error a spell. `drifting`: slides evenly between two errors over
    the spell. `mixed`: each spell is held or drifting, with even odds."""
    enter_probability: Share = 0.0
    """Chance each second that a spell starts."""
    leave_probability: Share = 0.5
    """Chance each second that it ends."""
    min_error: Metres = 0.0
    """The least length of an error, which is drawn uniformly."""
    max_error: Metres = 400.0
    """The greatest."""
    fade_time: Seconds = 0.0
    """Time to ramp in and out, as behind a receiver's own filter."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_error < self.min_error:
            raise InputError(f"max_error: {self.max_error:g} is below min_error, {self.min_error:g}")


@dataclass(frozen=True)
class Smoothing(Settings):
    """The receiver filters its own fixes: the Gauss-Markov noise and the multipath pass through two first-order lags.

    `sigma` is the white noise left after them, and the vehicle's own motion is not lagged.
    An error outlasts its spell, and so its label, by a few time constants.
    """

    time: Annotated[float, Range(0.01, 1000)] = 3.0
    """The time constant of each lag."""
    spell_sigma: Metres = 0.0
    """Further Gauss-Markov noise per axis during spells of multipath, over `wander_time`."""
    velocity_share: Share = 1.0
    """The share of the smoothed error's rate of change that enters `speed` and `course`."""


@dataclass(frozen=True)
class Gps(Settings):
    rate: Annotated[float, Range(0.01, 100)] = 1.0
    """Fixes a second. Stamps fall on whole milliseconds."""
    sigma: Metres = 3.0
    """White noise per axis."""
    wander_sigma: Metres = 0.0
    """Further Gauss-Markov noise per axis."""
    wander_time: Annotated[float, Range(0.01, 1e6)] = 60.0
    """Its correlation time."""
    delay: Annotated[float, Range(0, 60)] = 0.0
    """A fix is stamped this late. The truth is never delayed."""
    lever_arm: tuple[Offset, Offset] = (0.0, 0.0)
    """The antenna, forward and left of the point that the truth describes. It turns with yaw alone."""
    outages: Spans = ()
    """`[start, end]` pairs; fixes resume at `end`."""
    columns: tuple[Literal["sigma", "speed", "course"], ...] = ()
    """Further columns of the fixes. Multipath affects none of them, except through `[gps.smoothing]`."""
    velocity_sigma: Amount = 0.1
    """Noise per axis on the velocity behind `speed` and `course`."""
    multipath: Multipath = Multipath()
    smoothing: Smoothing | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_spans("outages", self.outages)


@dataclass(frozen=True)
class Imu(Settings):
    """It sits at the vehicle's reference point.

    It leaves out the Earth's rotation (0.004°/s) and curvature, and gravity is 9.80665 m/s² everywhere.
    """

    rate: Annotated[float, Range(50, 400)] = 100.0
    """Samples a second."""
    mounting_deg: tuple[Degrees, Degrees, Degrees] = (0.0, 0.0, 0.0)
    """Roll, pitch and yaw. Sensor axes map to the vehicle's forward, left and up by Rz(yaw) Ry(pitch) Rx(roll), so
    positive pitch is nose down."""
    accel_noise_density: Amount = 0.003
    """White noise per √Hz."""
    accel_bias_sigma: Amount = 0.05
    """Per axis."""
    accel_bias_walk: Amount = 0.0005
    """Per axis."""
    accel_vibration: Amount = 0.3
    """Root mean square of a resonance at 8-22 Hz from 10 m/s up. It falls to 15% at rest."""
    gyro_noise_density_deg: Amount = 0.01
    """White noise per √Hz."""
    gyro_bias_sigma_deg: Amount = 0.2
    """Per axis."""
    gyro_bias_walk_deg: Amount = 0.002
    """Per axis."""
    gyro_vibration_deg: Amount = 1.0
    """As `accel_vibration`."""


@dataclass(frozen=True)
class Doppler(Settings):
    """Adds each range's rate: the relative velocity along the line of sight, plus the clock's drift and noise.

    A reflected signal keeps its elevation and arrives from another azimuth, which holds for the spell. Its rate is
    therefore right at a standstill, and wrong by up to twice the vehicle's speed otherwise.
    That error is not the rate of change of the range's error.
    """

    zenith_sigma: Amount = 0.05
    """White noise in m/s is this over the sine of the elevation."""
    max_turn_deg: Annotated[float, Range(0, 180)] = 180.0
    """A reflection turns the azimuth by a uniform angle of up to this either way. With 0 it spoils only the range."""


@dataclass(frozen=True)
class Satellites(Settings):
    """Pseudoranges. They share the `rate`, `delay`, `lever_arm` and `outages` of `[gps]`.

    Fixes are drawn around the truth and not solved from these, so the two have unrelated errors, and a blockage leaves
    the fixes alone.
    """

    systems: tuple[Literal["G", "R", "E", "C"], ...] = ("G", "E")
    """GPS, GLONASS, Galileo and BeiDou, each with 24 satellites on circular orbits."""
    mask_deg: Annotated[float, Range(1, 89)] = 15.0
    """The lowest elevation."""
    zenith_sigma: Amount = 1.5
    """White noise is this over the sine of the elevation; the `sigma` column reports it."""
    clock_bias_sigma: Annotated[float, Range(0, 1e6)] = 100_000.0
    """The receiver's clock, in metres."""
    clock_bias_walk: Amount = 0.1
    """Its walk."""
    clock_drift_sigma: Annotated[float, Range(0, 1e4)] = 50.0
    """The clock's rate, in m/s."""
    clock_drift_walk: Amount = 0.1
    """Its walk."""
    system_bias_sigma: Metres = 10.0
    """The offset of each system after the first."""
    cn0_drop: Annotated[float, Range(0, 30)] = 10.0
    """dB lost while reflected. C/N0 otherwise rises from 36 to 50 dB-Hz with elevation, and fades by 3 dB."""
    blockages: Spans = ()
    """`[start, end]` pairs during which only the highest satellites remain."""
    visible_in_blockage: Annotated[int, Range(0, 100)] = 3
    """How many those are."""
    multipath: Multipath = Multipath("mixed", 0.02, 0.08, min_error=10.0, max_error=120.0)
    doppler: Doppler | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_spans("blockages", self.blockages)
        if not self.systems or len(set(self.systems)) < len(self.systems):
            raise InputError("systems: must name one or more systems, each once")


@dataclass(frozen=True)
class Scenario(Settings):
    duration: Annotated[float, Range(1, 604_800)] = 600.0
    """A sensor may have up to 10 million samples, and the satellites 200,000 epochs."""
    start: Start = Start()
    vehicle: Vehicle = Vehicle()
    road: Road = Road()
    odometry: Odometry = Odometry()
    gps: Gps = Gps()
    imu: Imu | None = None
    satellites: Satellites | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, rate, limit in (
            ("odometry samples", self.odometry.rate, MAX_SAMPLES),
            ("fixes", self.gps.rate, MAX_SAMPLES),
            ("IMU samples", self.imu.rate if self.imu else 0, MAX_SAMPLES),
            ("satellite epochs", self.gps.rate if self.satellites else 0, MAX_SATELLITE_EPOCHS),
        ):
            if self.duration * rate > limit:
                raise InputError(f"duration: {self.duration:g} s at {rate:g} Hz is over the limit of {limit:,} {name}")


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A preset by its name, or a TOML file."""
    if name_or_path in PRESETS:
        return _preset(str(name_or_path))
    path = Path(name_or_path)
    if str(name_or_path).isalpha() and not os.path.lexists(path):
        raise InputError(f"{name_or_path}: is neither a preset nor a file; {suggest(path.name, PRESETS)}")
    table = read_toml(path)
    with prefixed(f"{path}: "):
        return updated(_preset(table.pop("base")) if "base" in table else Scenario(), table)


def with_setting(scenario: Scenario, key: str, value: Any) -> Scenario:
    """A checked copy with one dotted key changed. A dict sets several keys of a section; None turns one off."""
    for name in reversed(key.split(".")):
        value = {name: value}
    return updated(scenario, value)


def _preset(name: str) -> Scenario:
    if name not in PRESETS:
        raise InputError(f"base: {name!r} is not a preset; {suggest(str(name), PRESETS)}")
    return load_settings(Path(__file__).with_name("presets") / f"{name}.toml", Scenario())
