"""`navfilter track`: follow one object through a video."""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

from navfilter.cli.console import announce_compilation, progress, warn
from navfilter.errors import InputError
from navfilter.files import refuse_overwrite


def track(
    source: Annotated[Path, typer.Argument(metavar="FRAMES|VIDEO", help="A folder of images, or a video file.")],
    box: Annotated[
        str, typer.Option(metavar="X,Y,W,H", help="The object in the first frame, in pixels from top left.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV to write: frame, x, y, w, h.")],
    truth: Annotated[Path | None, typer.Option(help="Labelled boxes, to print centre error and overlap.")] = None,
    draw: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the frames here, with boxes drawn.")] = None,
    motion: Annotated[
        float | None, typer.Option(help="Typical motion in pixels a frame. Default: 2% of the box, and at least 3.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the particle filter.")] = 0,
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
