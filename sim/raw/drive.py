"""Write a simulated drive as rover.obs, brdc.nav, odometry.csv and truth.csv, and on request base.obs.

python -m sim.raw.drive out/day --duration 86400
python -m sim.raw.drive out/rtk --duration 600 --baseline 10000
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from navfilter.core.files import atomic_path
from navfilter.gnss.records import GLONASS, satellite_number
from navfilter.io import write_table
from navfilter.simulation import Scenario, load_scenario, simulate, with_setting
from navfilter.simulation.gps import carry_antenna
from navfilter.simulation.randomness import Streams
from navfilter.simulation.satellites import place_receiver
from sim.raw.broadcast import LEAP_SECONDS, broadcast
from sim.raw.carrier import Carrier, observe_base, place_base, with_carrier
from sim.raw.observing import observe
from sim.raw.rinex import navigation_text, observation_text

SCENARIO = Path(__file__).parents[1] / "scenarios" / "raw.toml"
UNIX_GPS_EPOCH = 315_964_800


def write_raw_drive(
    folder: Path,
    duration: float | None = None,
    seed: int = 0,
    scenario: Scenario | None = None,
    carrier: Carrier | None = None,
) -> None:
    """A scenario needs `[satellites]` and a start since 2017. Its blockages have no effect.

    With `carrier`, the rover has phases and there is a base.
    """
    scenario = scenario or load_scenario(SCENARIO)
    if duration is not None:
        scenario = with_setting(scenario, "duration", duration)
    sky, streams = scenario.satellites, Streams(seed)
    start = scenario.start.time - UNIX_GPS_EPOCH + LEAP_SECONDS
    simulation = simulate(replace(scenario, satellites=None), seed)
    assert sky is not None and simulation.drive.odometry is not None
    navigation = broadcast(sky.systems, start, start + scenario.duration, streams)
    observations = observe(simulation, sky, navigation, start, streams)

    seen = np.unique(satellite_number(observations["system"].to_numpy(), observations["sat"].to_numpy()))
    kepler, glonass = navigation.kepler, navigation.glonass
    navigation.kepler = kepler[np.isin(satellite_number(kepler["system"], kepler["sat"]), seen)]
    navigation.glonass = glonass[np.isin(satellite_number(GLONASS, glonass["sat"]), seen)]
    texts = {"brdc.nav": navigation_text(navigation, start)}
    if carrier is not None:
        antenna = carry_antenna(scenario.gps, scenario.duration, simulation.route)
        position = place_base(place_receiver(antenna, simulation.route).position[0], carrier.baseline)
        times = start + np.arange(0, scenario.duration + carrier.base_interval, carrier.base_interval)
        base = with_carrier(
            observe_base(position, times, navigation, streams), navigation, carrier, streams, is_base=True
        )
        texts["base.obs"] = observation_text(base, navigation, position)
        observations = with_carrier(observations, navigation, carrier, streams, is_base=False)
    texts["rover.obs"] = observation_text(observations, navigation)
    for name, text in texts.items():
        with atomic_path(folder / name) as path, path.open("w", encoding="ascii", newline="\n") as file:
            file.writelines(text)
    write_table(simulation.drive.odometry, folder / "odometry.csv")
    write_table(simulation.truth.drop(columns="outlier"), folder / "truth.csv")  # those labels are for fixes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--duration", type=float, help="seconds; by default the sample's")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--baseline", type=float, help="metres to a base station; by default there is none")
    arguments = vars(parser.parse_args())
    baseline = arguments.pop("baseline")
    write_raw_drive(**arguments, carrier=None if baseline is None else Carrier(frequencies=2, baseline=baseline))
