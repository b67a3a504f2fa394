"""`navfilter simulate`: write a drive with known truth."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from navfilter.cli.console import warn
from navfilter.cli.flag_groups import output_flag
from navfilter.cli.run_options import Scenario


def simulate(
    output: Annotated[Path, output_flag("DIR", "Folder for the CSV files.")],
    scenario: Scenario = "paper",
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same drive.")] = 0,
) -> None:
    """Simulate a drive with GPS multipath and known truth."""
    from navfilter import simulation
    from navfilter.simulation.export import summarise, write_simulation

    result = simulation.simulate(scenario, seed)
    if removed := write_simulation(result, output):
        warn(f"{output}: removed {', '.join(removed)}, left from an earlier simulation")
    print(f"Simulated {scenario} with seed {seed} into {output}")
    lines = summarise(result)
    for name, line in lines.items():
        print(f"  {name:<{max(map(len, lines))}}  {line}")
    command = ["navfilter", "compare", str(output / "gps.csv")]
    for table in ("odometry", "imu", "pseudoranges", "truth"):
        if f"{table}.csv" in lines:
            command += [f"--{table}", str(output / f"{table}.csv")]
    if result.scenario.gps.delay:
        command.append(f"--gps-delay={result.scenario.gps.delay:g}")
    if any(lever_arm := result.scenario.gps.lever_arm):
        command.append("--lever-arm={:g},{:g}".format(*lever_arm))
    command.append(f"--ekf-noise={scenario}")
    print(f"Next: {shlex.join(command)}")
