"""Seeded drives with known truth: a vehicle, its sensors and Markov multipath. See docs/reference/scenarios.md."""

from navfilter.simulation.run import Simulation, simulate
from navfilter.simulation.scenario import PRESETS, Scenario, load_scenario, with_setting

__all__ = ["PRESETS", "Scenario", "Simulation", "load_scenario", "simulate", "with_setting"]
