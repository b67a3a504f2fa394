"""Simulated drives for the filters' tests, and ways to damage them."""

from dataclasses import replace

import numpy as np

import navfilter
from navfilter.core.geodesy import LocalFrame, distance
from navfilter.simulation import load_scenario, simulate, with_setting


def simulated(preset="clean", seed=0, duration=300, **changes):
    """`gps__sigma=2` sets the scenario's gps.sigma."""
    scenario = replace(load_scenario(preset), duration=duration)
    for key, value in changes.items():
        scenario = with_setting(scenario, key.replace("__", "."), value)
    return simulate(scenario, seed)


def replayed(run, **settings):
    drive = run.drive
    settings = {"odometry": drive.odometry, "imu": drive.imu, "pseudoranges": drive.pseudoranges} | settings
    return navfilter.replay(drive.fixes, **{"breakdown": False} | settings)


def during(table, start, end=np.inf):
    return (table.time >= start) & (table.time < end)


def errors(table, run, start=30, end=np.inf):
    table, truth = table[during(table, start, end)], run.truth
    lon = np.interp(table.time, truth.time, np.unwrap(truth.lon, period=360))
    return distance(table.lat, table.lon, np.interp(table.time, truth.time, truth.lat), lon)


def heading_errors(track, run, start=30):
    track = track[during(track, start)]
    heading = np.interp(track.time, run.truth.time, np.unwrap(run.truth.heading, period=360))
    return np.abs((track.heading - heading + 180) % 360 - 180)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def move_fixes(run, offsets):
    """By east + i·north metres."""
    fixes = run.drive.fixes
    for row, offset in zip(fixes.index, np.broadcast_to(offsets, len(fixes)), strict=True):
        if offset != 0:
            lat, lon, _ = LocalFrame(fixes.lat[row], fixes.lon[row]).to_globe(offset)
            fixes.loc[row, ["lat", "lon"]] = lat[0], lon[0]
    return run


def offset_fixes(run, offset, start, end=np.inf):
    return move_fixes(run, offset * during(run.drive.fixes, start, end).to_numpy())


def change_odometry(run, column, change, start=0, end=np.inf):
    odometry = run.drive.odometry
    rows = during(odometry, start, end)
    odometry.loc[rows, column] = change(odometry.loc[rows, column])
    return run
