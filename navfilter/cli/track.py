"""`navfilter track`: follow one object through a video."""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

from navfilter.cli.console import announce_compilation, progress, warn
from navfilter.cli.flag_groups import output_flag
from navfilter.core.errors import InputError
from navfilter.core.files import refuse_overwrite


def track(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FRAMES|VIDEO",
            help="A folder of images of one size (or its img subfolder), taken in natural order, "
            "or a video that FFmpeg reads.",
        ),
    ],
    box: Annotated[
        str,
        typer.Option(
            metavar="X,Y,W,H",
            help="The object in the first frame, in pixels from the top-left corner. "
            "It must lie in the frame, give or take a pixel.",
        ),
    ],
    output: Annotated[
        Path,
        output_flag(None, "The CSV to write: frame (from 1), x, y, w, h of the upright box around the tracked region."),
    ],
    truth: Annotated[
        Path | None,
        typer.Option(
            help="Labelled boxes, to print the mean centre error and overlap (intersection over union). "
            "Lines are x,y,w,h, one a frame, or frame,x,y,w,h. A box with NaN or no area is unlabelled."
        ),
    ] = None,
    draw: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Save each frame in this new or empty folder, with the tracked box in red and the true one in green.",
        ),
    ] = None,
    motion: Annotated[
        float | None,
        typer.Option(
            help="The centre's typical motion in pixels a frame; raise it for a fast target. "
            "Default: 2% of the first box's side, and at least 3."
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, help="Seed of the particle filter. The same seed gives the same boxes.")
    ] = 0,
) -> None:
    """Follow an object through a video with the LSS tracker."""
    import numpy as np

    from navfilter.tracking import boxes, frames
    from navfilter.tracking.tracker import Tracker

    if motion is not None and not 0 < motion < 1e4:
        raise InputError(f"--motion {motion:g}: must be between 0 and 10000 pixels")
    tracked = [boxes.parse_box(box)]
    labels = boxes.read_truth(truth) if truth else {}
    footage = frames.Footage(source)
    refuse_overwrite([output], [*footage.files, truth])
    if draw and draw.exists() and (not draw.is_dir() or any(draw.iterdir())):
        raise InputError(f"{draw}: is in use; --draw needs a new or empty folder")

    announce_compilation()
    started = time.perf_counter()
    with progress("Tracking") as report:
        for number, picture in enumerate(footage, 1):
            if number == 1:
                boxes.require_inside(tracked[0], *picture.size)
                tracker = Tracker(frames.grey(picture), tracked[0], seed=seed, motion=motion)
            else:
                tracked.append(tracker.step(frames.grey(picture)))
            if draw:
                frames.save_with_boxes(picture, tracked[-1], labels.get(number), draw / f"{number:06d}.jpg")
            report(number / (footage.expected or math.inf))
    boxes.write_boxes(np.array(tracked), output)
    print(f"Tracked {len(tracked)} frames in {time.perf_counter() - started:.1f} s; the boxes are in {output}")
    if len(tracked) < footage.expected:
        warn(f"{source}: its header promises {footage.expected} frames, but it holds {len(tracked)}")

    scored = [frame for frame in labels if frame <= len(tracked)]
    if len(scored) < len(labels):
        warn(f"{truth}: {len(labels) - len(scored)} boxes lie past the last frame and are not scored")
    if scored:
        pairs = np.array([(tracked[frame - 1], labels[frame]) for frame in scored]).swapaxes(0, 1)
        error, overlap = boxes.centre_errors(*pairs).mean(), boxes.overlaps(*pairs).mean()
        print(f"Over {len(scored)} labelled frames: mean centre error {error:.2f} px, mean overlap {overlap:.2f}")
