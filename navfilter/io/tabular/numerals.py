"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from navfilter.core.numerics.arrays import Floats

BLANKS = frozenset(["", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "<na>", "nat"])
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_SEXAGESIMAL = re.compile(r"(-?)([\d.,]+) ?(?:[°º] ?(?:([\d.,]+) ?['′’]? ?(?:([\d.,]+) ?(?:\"|″|”|'')?)?)?)?")


def to_number(text: str, decimal: str = ".") -> float:
    """NaN for a blank, and infinity for text that is not a number.

    With a known `decimal` mark the other one may group thousands. With none (""), either is a decimal mark.
    """
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-").replace("–", "-")
    if text.lower() in BLANKS:
        return math.nan
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    elif decimal and _GROUPED[decimal].fullmatch(text):
        text = text.replace("," if decimal == "." else ".", "")
    try:
        return math.inf if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return {"true": 1.0, "false": 0.0}.get(text.lower(), math.inf)


def to_numbers(cells: Sequence[str], decimal: str = ".") -> Floats:
    joined = "".join(cells)
    if "_" not in joined and (decimal != "," or "." not in joined):
        try:
            return np.array([float(cell.replace(decimal or ",", ".") or "nan") for cell in cells])
        except ValueError:
            pass  # some cell needs the slower reading
    return np.array([to_number(cell, decimal) for cell in cells])


def to_degrees(text: str, decimal: str = ".") -> float:
    """As `to_number`, and also 48.1N, S 48.1 and 48°07'02.3"N."""
    number = to_number(text, decimal)
    text = text.strip().upper()
    match = math.isinf(number) and _SEXAGESIMAL.fullmatch(text.strip("NSEW "))
    if not match:
        return number
    size = sum(to_number(part.replace(",", ".")) / 60**place for place, part in enumerate(match.groups("0")[1:]))
    return -size if match[1] or "S" in text or "W" in text else size


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark that most cells prove, or "". '1,234' proves nothing."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        match = re.fullmatch(r"[-+−]?[\d.,\s'’]*([.,])\d+([eE][-+]?\d+)?", cell := cell.strip())
        if match and not _GROUPED["," if match[1] == "." else "."].fullmatch(cell):
            votes[match[1]] += cell.count(match[1]) == 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else ""
