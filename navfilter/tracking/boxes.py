"""Boxes (x, y, w, h) as text, and their scores against labelled ones. Frames count from 1."""

import codecs
import re
from pathlib import Path

import numpy as np

from navfilter.core.errors import InputError, system_errors
from navfilter.core.files import atomic_path
from navfilter.core.numerics.arrays import Floats

COLUMNS = ("frame", "x", "y", "w", "h")
LEAST_SIDE = 2  # pixels


def parse_box(text: str) -> Floats:
    box = _numbers(text)
    if box is None or len(box) != 4 or not np.isfinite(box).all() or box[2:].min() < LEAST_SIDE:
        raise InputError(f"--box {text}: must be X,Y,W,H in pixels, with W and H at least {LEAST_SIDE}")
    return box


def require_inside(box: Floats, width: int, height: int) -> None:
    """Labels are often a pixel out, from rounding or from counting from 1, so that much is allowed."""
    if box[:2].min() < -1 or (box[:2] + box[2:] > (width + 1, height + 1)).any():
        text = ",".join(f"{value:g}" for value in box)
        raise InputError(f"--box {text}: reaches outside the first frame, which is {width}×{height} pixels")


def read_truth(path: Path) -> dict[int, Floats]:
    """Lines of x,y,w,h, one a frame, or of frame,x,y,w,h. A box with NaN or no area marks an unlabelled frame."""
    with system_errors(f"{path}: cannot be read"):
        data = path.read_bytes()
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    lines = [(at, line) for at, line in enumerate(data.decode(encoding, "replace").splitlines(), 1) if line.strip()]
    if lines and [name[:1] for name in _fields(lines[0][1].lower())] in (list("xywh"), list("fxywh")):
        del lines[0]
    truth = {}
    for frame, (at, line) in enumerate(lines, 1):
        values = _numbers(line)
        if values is None or len(values) not in (4, 5) or np.isinf(values).any():
            raise InputError(f"{path}: line {at}: must be x,y,w,h or frame,x,y,w,h, not {line[:40]!r}")
        if len(values) == 5:
            if not (values[0] >= 1 and values[0].is_integer()) or values[0] in truth:
                raise InputError(f"{path}: line {at}: frames count from 1 and appear once, but this is {values[0]:g}")
            frame = int(values[0])
        if not np.isnan(values).any() and values[-2:].min() > 0:
            truth[frame] = values[-4:]
    if not truth:
        raise InputError(f"{path}: holds no boxes")
    return truth


def write_boxes(boxes: Floats, path: Path) -> None:
    with atomic_path(path) as scratch:
        table = np.column_stack([np.arange(1, len(boxes) + 1), boxes])
        np.savetxt(scratch, table, fmt="%d,%.2f,%.2f,%.2f,%.2f", header=",".join(COLUMNS), comments="")


def centre_errors(boxes: Floats, truth: Floats) -> Floats:
    offsets = boxes - truth
    return np.linalg.norm(offsets[:, :2] + offsets[:, 2:] / 2, axis=1)


def overlaps(boxes: Floats, truth: Floats) -> Floats:
    """Intersection over union."""
    near = np.maximum(boxes[:, :2], truth[:, :2])
    far = np.minimum(boxes[:, :2] + boxes[:, 2:], truth[:, :2] + truth[:, 2:])
    shared = np.maximum(far - near, 0).prod(axis=1)
    return shared / (boxes[:, 2:].prod(axis=1) + truth[:, 2:].prod(axis=1) - shared)


def _fields(line: str) -> list[str]:
    return re.split(r"\s*[,;]\s*|\s+", line.replace('"', "").strip().rstrip(",;"))


def _numbers(line: str) -> Floats | None:
    try:
        return np.array([float(field) for field in _fields(line)])
    except ValueError:
        return None
