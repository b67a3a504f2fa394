"""The columns that, by their names, may tell vehicles apart."""

import re
from collections.abc import Collection
from enum import IntEnum

from navfilter.io.log import Log
from navfilter.io.tabular.column_names import Column, split_header
from navfilter.io.tabular.delimited import DelimitedFile
from navfilter.io.tabular.frames import FrameTable
from navfilter.io.tabular.json_lines import JsonLines
from navfilter.io.tabular.matching import describe, match_columns

MOST_CANDIDATES = 4


class Kind(IntEnum):
    """What a column's name promises, from the most to the least."""

    STATED = 0
    VEHICLE = 1
    TRIP = 2
    VAGUE = 3


def _names(stems: str, endings: str = "") -> list[str]:
    return [stem + ending for stem in stems.split() for ending in endings.split(",")]


_ID = "id,no,nr,number,ref,name,label,code,key,uuid,identifier"
_VEHICLES = "vehicle veh bus taxi cab car truck van tram train bike scooter vessel ship robot drone fahrzeug vehiculo"
_CARRIERS = "device tracker asset unit terminal"
_TRIPS = "trip trajectory traj track journey ride"
_SPELLINGS = (
    (Kind.VEHICLE, _names("vehicleid vehicle vehiclevehicleid idvehicle") + _names(_VEHICLES, _ID)),
    (Kind.VEHICLE, _names("vin plate licenseplate licenceplate numberplate kennzeichen mmsi icao24")),
    (Kind.VEHICLE, _names(_CARRIERS, "id,uuid,identifier") + _names("imei individuallocalidentifier")),
    (Kind.TRIP, _names(_TRIPS, "id,uuid") + _names("trip trajectory", "no,number,")),
    (Kind.VAGUE, _names(_VEHICLES) + _names(f"{_CARRIERS} driver user object agent entity tag", f"{_ID},")),
    (Kind.VAGUE, _names("id uid uuid identifier ident name callsign serial registration trackfid trackname tid")),
)
_ORDERED = [(kind, name) for kind, names in _SPELLINGS for name in names]
_RANKS = {name: (kind, rank) for rank, (kind, name) in reversed(list(enumerate(_ORDERED)))}  # the first place counts
_SOME_ID = re.compile(r"[a-z]I[dD]$|(?i:[\W_]id$|^id[\W_])")
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")


def id_rank(header: str) -> tuple[Kind, int] | None:
    """Lower is likelier."""
    header = header[:200]
    return _RANKS.get(split_header(header)[0], (Kind.VAGUE, len(_ORDERED)) if _SOME_ID.search(header) else None)


def id_columns(
    table: DelimitedFile | FrameTable | JsonLines, taken: Collection[int], log: Log
) -> list[tuple[Kind, Column]]:
    """Likeliest first. `taken` are the columns that are read as something else."""
    headers = table.headers
    rules = [rule for rule in log.options.column_rules() if rule.field == "vehicle" and rule.role in ("", log.role)]
    if off := {rule for rule in rules if rule.target.lower() == "none"}:
        log.unmatched_rules = (log.unmatched_rules or set()) - off
        return []
    if rules and (stated := match_columns(headers, ("vehicle",), log).get("vehicle")):
        if stated.index in taken:
            raise log.error(f"column '{stated.header}' cannot be both a measurement and the vehicle")
        return [(Kind.STATED, stated)]
    if rules and log.role == "gps":
        raise log.error(f"has no column for --columns {rules[0].text}; it has {describe(headers)}")
    vaguest = Kind.VAGUE if log.main_table == "gps" else Kind.TRIP  # only positions can confirm a vague name
    ranked = sorted(
        (rank, index)
        for index, rank in enumerate(map(id_rank, headers))
        if rank and rank[0] <= vaguest and index not in taken and not _is_measured(headers[index], table.sample(index))
    )
    return [(kind, Column(index, headers[index])) for (kind, _), index in ranked[:MOST_CANDIDATES]]


def _is_measured(header: str, sample: list[str]) -> bool:
    """`trip` may be an odometer, and `Vin` a voltage."""
    name = split_header(header)[0]
    if name == "vin":
        return bool(sample) and all(len(cell) < 10 and re.fullmatch(r"[-\d.,]+", cell) for cell in sample)
    return name == "trip" and any(_FRACTION.fullmatch(cell[:40]) for cell in sample)
