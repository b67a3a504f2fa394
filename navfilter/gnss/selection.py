"""The user's choice of satellites: an elevation mask, the constellations to use, and satellites to do without."""

import re
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.core.tables import satellite_name
from navfilter.gnss.records import SYSTEM_NAMES, SYSTEMS

_LETTERS = SYSTEMS + "IS"  # a range table may also hold NavIC and SBAS
_LETTER_OF = {name.upper(): letter for name, letter in zip(SYSTEM_NAMES, SYSTEMS, strict=True)}
_LEGEND = "G is GPS, R GLONASS, E Galileo, C BeiDou and J QZSS"


class Selector:
    """Applies the choice to one log, and keeps the tally that shows where the choice does not fit it."""

    def __init__(
        self, mask: float | None = None, systems: str | None = None, exclude: str | Iterable[str] | None = None
    ) -> None:
        self.mask, self._systems, self._excluded = _mask(mask), _systems(systems), _satellites(exclude)
        self._seen: set[tuple[str, int]] = set()
        self._has_chosen = self._has_cleared = False
        self._highest = -np.inf  # degrees

    @property
    def flags(self) -> str:
        """As a command line would give the choice. Empty if there is none."""
        mask = "" if self.mask is None else f"{self.mask:g}"
        values = {"mask": mask, "systems": self._systems, "exclude": ",".join(_names(self._excluded))}
        return " ".join(f"--{name} {value}" for name, value in values.items() if value)

    def chooses(self, names: Sequence[str], system: Integers, sat: Integers) -> Booleans:
        """Which signals come from a satellite that may be used. `system` is a place in `names`."""
        if not self.flags:
            return np.ones(len(sat), bool)
        numbers, place = np.unique(sat.astype(np.int64) * len(names) + system, return_inverse=True)
        letters = [_LETTER_OF.get(name.upper(), name.upper()) for name in names]
        satellites = [(letters[number % len(names)], number // len(names)) for number in numbers.tolist()]
        chosen = [one[0] in (set(self._systems) or letters) and one not in self._excluded for one in satellites]
        self._seen.update(satellites)
        self._has_chosen |= any(chosen)
        return np.array(chosen, bool)[place]

    def masks(self, elevation: Floats, usual: float = -90.0) -> Booleans:
        """Which elevations, in degrees, are below the mask, or below `usual` if none was given. NaN is not."""
        self._highest = float(np.fmax.reduce(elevation, initial=self._highest))
        below = elevation < (usual if self.mask is None else self.mask)
        self._has_cleared |= not below.all()
        return below

    def fault(self) -> str:
        """Why no signal is left, if the choice is the cause."""
        if self._seen and not self._has_chosen:
            held = ", ".join(sorted({letter for letter, _ in self._seen}))
            return f"{self.flags} leaves no satellite; the log has {len(self._seen)}, of {held}"
        if self.mask is not None and not self._has_cleared and np.isfinite(self._highest):
            return f"{self.flags} leaves no satellite; the highest is at {self._highest:.1f}°"
        return ""

    def warnings(self) -> list[str]:
        """About the parts of the choice that have had no effect so far."""
        if not self._seen:
            return [f"no raw GNSS is in use, so {self.flags} has no effect"] if self.flags else []
        letters = {letter for letter, _ in self._seen}
        absent = {
            "--systems": [letter for letter in self._systems if letter not in letters],
            "--exclude": _names(one for one in self._excluded if one not in self._seen),
        }
        lines = [f"has no signal of {', '.join(names)}, which {flag} names" for flag, names in absent.items() if names]
        if self.mask is not None and self._has_chosen and np.isinf(self._highest):
            lines.append("has neither elevations nor enough ranges to find them, so --mask has no effect")
        return lines


def _names(satellites: Iterable[tuple[str, int]]) -> list[str]:
    return [satellite_name(*one) for one in satellites]


def _mask(mask: object) -> float | None:
    if mask is None:
        return None
    if isinstance(mask, bool) or not isinstance(mask, Real) or not 0 <= float(mask) <= 90:
        raise InputError(f"--mask {mask}: must be an elevation from 0 to 90 degrees")
    return float(mask)


def _systems(systems: object) -> str:
    if systems is None:
        return ""
    letters = re.sub(r"[,\s]", "", systems.upper()) if isinstance(systems, str) else ""
    if not letters or set(letters) - set(_LETTERS):
        raise InputError(f"--systems {systems}: write a letter for each constellation, as in GREC; {_LEGEND}")
    return "".join(dict.fromkeys(letters))


def _satellites(exclude: object) -> list[tuple[str, int]]:
    if exclude is None:
        return []
    text = ",".join(map(str, exclude)) if isinstance(exclude, Iterable) and not isinstance(exclude, str) else exclude
    satellites = set()
    for name in str(text).replace(",", " ").split():
        if not re.fullmatch(f"[{_LETTERS}][0-9]{{1,4}}", name.upper()):
            raise InputError(f"--exclude {name}: write satellites as in G05,R09; {_LEGEND}")
        satellites.add((name[0].upper(), int(name[1:])))
    return sorted(satellites)
