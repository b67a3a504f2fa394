"""`navfilter demo`: simulate a city drive and compare the methods on it."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from navfilter.cli.compare import compare
from navfilter.cli.console import say, warn
from navfilter.cli.flag_groups import output_flag, with_flag_groups
from navfilter.cli.presenting import ShowFlags

SCENARIO = "urban"


@with_flag_groups
def demo(
    *,
    output: Annotated[Path, output_flag("DIR", "Folder for the drive, tracks, report and figure.")] = Path(
        "navfilter-demo"
    ),
    show: ShowFlags,
) -> None:
    """Simulate a city drive, run every method on it, and save a report and a figure."""
    from navfilter.simulation import simulate
    from navfilter.simulation.export import write_simulation

    show = replace(show, report=show.report or output / "report.html", plot=show.plot or output / "demo.png")
    show.files()
    if removed := write_simulation(simulate(SCENARIO, seed=0), output):
        warn(f"{output}: removed {', '.join(removed)}, left from an earlier simulation")
    if not show.as_json:
        say(f"Simulated ten minutes of city driving, with multipath, into {output}", sys.stdout)
    gps, odometry, truth = (output / f"{name}.csv" for name in ("gps", "odometry", "truth"))
    compare(gps_log=gps, odometry=odometry, truth=truth, ekf_noise=SCENARIO, output=output / "tracks", **vars(show))
    if not show.as_json:
        say(f"Next: open {show.report} in a browser, or filter a log of your own:", sys.stdout)
        print("  navfilter replay GPS_LOG --odometry odometry.csv -o track.csv --report report.html")
