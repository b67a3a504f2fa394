"""The tracker's speed against a plain loop, and its accuracy: python -m sim.bench_tracker [SEQUENCE_FOLDER ...]

A sequence folder holds img/, groundtruth.txt and, if only some frames are to be scored, annotated_frames.txt.
"""

import argparse
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from navfilter.core.numerics.arrays import Floats
from navfilter.robust.thresholding import Reals
from navfilter.tracking import boxes, frames, patches, tracker


def texture(random: np.random.Generator, *shape: int) -> Floats:
    noise = gaussian_filter(random.normal(size=shape), 2)
    return 0.4 + 0.18 * noise / noise.std()


def photograph(random: np.random.Generator, scene: Floats) -> Reals:
    return (scene + random.normal(0, 0.01, scene.shape)).clip(0, 1).astype(np.float32)


def occluded_sequence(seed, length=70):
    """A textured square drifts over a textured ground while a bright bar slides across it. Returns images and boxes."""
    random = np.random.default_rng(seed)
    ground, target = texture(random, 120, 200), texture(random, 40, 40)
    images, truth = [], []
    for frame in range(length):
        x, y, bar = 60 + frame // 2, 40 + round(6 * np.sin(frame / 9)), 2 * frame
        image = ground.copy()
        image[y : y + 40, x : x + 40] = target
        image[:, bar : bar + 6] = 1.0
        images.append(photograph(random, image))
        truth.append([x, y, 40, 40])
    return images, np.array(truth, dtype=float)


def zooming_sequence(seed: int, factor: float, length: int = 100, shadow: float = 1.0) -> tuple[list[Reals], Floats]:
    """A textured square grows by `factor` over a moving ground. Returns images and boxes.

    For the middle third, a shadow that has swept down the image leaves the share `shadow` of the light.
    """
    random = np.random.default_rng(seed)
    ground, target = texture(random, 120, 200), texture(random, 40, 40)
    rows, columns = np.indices(ground.shape) + 0.5
    images, truth = [], []
    for frame, side in enumerate(np.geomspace(1, factor, length) * 56 / np.sqrt(factor)):
        x, y = 100 + 25 * np.sin(frame / 20) - side / 2, 60 + 6 * np.sin(frame / 9) - side / 2
        place = np.array([rows - y, columns - x]) / side
        inside = ((place >= 0) & (place < 1)).all(axis=0)
        image = np.roll(ground, 2 * frame, axis=1)
        image[inside] = map_coordinates(target, 40 * place[:, inside] - 0.5, order=1, mode="nearest")
        image[np.abs(frame - rows / 10 - length / 2) < length / 6] *= shadow
        images.append(photograph(random, image))
        truth.append([x, y, side, side])
    return images, np.array(truth)


def follow(images, box, **options):
    images = iter(images)
    follower = tracker.Tracker(next(images), box, **options)
    return np.array([box, *map(follower.step, images)])


def looped_patches(image, maps):
    grid = np.stack([patches.U, patches.V, np.ones_like(patches.U)])
    return np.array([map_coordinates(image, (affine @ grid - 0.5)[::-1], order=1, mode="nearest") for affine in maps])


def looped_normalise(cut: Reals) -> Reals:
    squares = cut.reshape(-1, patches.SIDE, patches.SIDE)
    details = [(square - gaussian_filter(square, patches.SHADING_WIDTH)).ravel() for square in squares]
    return np.array([patches.CONTRAST * d / np.sqrt(np.mean(d**2) + patches.LEAST_CONTRAST**2) for d in details])


def looped_lss(basis, observations, lam, *, tolerance, max_steps):
    """The paper's Table 1 for one candidate at a time, with the tracker's own stopping rule."""
    coefficients = []
    for y in observations:
        x = basis @ y
        for _ in range(max_steps):
            residual = y - x @ basis
            x, last = basis @ (y - np.sign(residual) * np.maximum(np.abs(residual) - lam, 0)), x
            if np.linalg.norm(x - last) <= tolerance:
                break
        coefficients.append(x)
    return np.array(coefficients), None


def frame_rate(images, box):
    best = np.inf
    for _ in range(3):
        start = time.process_time()
        follow(images, box)
        best = min(best, time.process_time() - start)
    return (len(images) - 1) / best


def compare_speed():
    images, truth = occluded_sequence(0)
    batched = frame_rate(images, truth[0])
    with (
        patch.multiple(tracker, cut_patches=looped_patches, normalise=looped_normalise),
        patch.object(tracker, "lss_batch", looped_lss),
    ):
        looped = frame_rate(images, truth[0])
    print(f"batched: {batched:.0f} frames/s; a candidate at a time: {looped:.1f} frames/s; {batched / looped:.1f}×")


def print_scores(name: str, runs: list[tuple[Floats, Floats]]) -> None:
    """Each run is a pair of tracked and true boxes."""
    errors = [boxes.centre_errors(*run).mean() for run in runs]
    overlap = np.median([boxes.overlaps(*run).mean() for run in runs])
    print(f"{name}: median centre error {np.median(errors):.1f} px {np.round(errors, 1)}, overlap {overlap:.2f}")


def score_zoom(factor: float, seeds: int) -> None:
    sequences = (zooming_sequence(seed, factor, shadow=0.3) for seed in range(seeds))
    print_scores(f"size ×{factor:g} through a shadow", [(follow(images, true[0]), true) for images, true in sequences])


def score(folder, seeds):
    labels = boxes.read_truth(folder / "groundtruth.txt")
    annotated = folder / "annotated_frames.txt"
    scored = np.loadtxt(annotated, dtype=int) if annotated.exists() else np.array(list(labels))
    truth = np.array([labels[frame] for frame in scored])
    runs = [follow(map(frames.grey, frames.Footage(folder)), labels[1], seed=seed)[scored - 1] for seed in range(seeds)]
    print_scores(folder.name, [(run, truth) for run in runs])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    compare_speed()
    for factor in (0.5, 2):
        score_zoom(factor, arguments.seeds)
    for folder in arguments.folders:
        score(folder, arguments.seeds)
