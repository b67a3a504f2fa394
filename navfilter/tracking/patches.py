"""Affine states, and the image patches that they cut out.

A state is the centre x and y (pixels), the logs of scale and of aspect against the first box, rotation and skew.
A box is x, y, w, h, with the image's top-left corner at 0, 0.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from navfilter.core.numerics.arrays import Floats
from navfilter.core.numerics.compiled import kernel
from navfilter.robust.thresholding import Reals

SIDE = 32
V, U = ((np.indices((SIDE, SIDE)).reshape(2, -1) + 0.5) / SIDE - 0.5).astype(np.float32)  # each sample's place
SHADING_WIDTH = 3.0  # samples: the deviation of the blur that is taken for shading
BLUR = gaussian_filter1d(np.eye(SIDE, dtype=np.float32), SHADING_WIDTH, axis=0)  # blurs the columns that it multiplies
CONTRAST = 0.2  # a patch's root mean square, so that λ means the same in dim and bright footage
LEAST_CONTRAST = 0.01  # about a camera's noise, which is not to be amplified
CHUNK = 60  # patches at a time, to stay in the cache


def affine_maps(states: Floats, size: Floats) -> Floats:
    """For states (N, 6), the maps (N, 2, 3) from (u, v, 1), with u and v in [-½, ½], to the image."""
    x, y, scale, aspect, rotation, skew = states.T
    width, height = size[0] * np.exp(scale - aspect), size[1] * np.exp(scale + aspect)
    cos, sin = np.cos(rotation), np.sin(rotation)
    entries = [width * cos, height * (skew * cos - sin), x, width * sin, height * (skew * sin + cos), y]
    return np.stack(entries, axis=1).reshape(-1, 2, 3)


def enclosing_box(affine: Floats) -> Floats:
    """The upright box around the parallelogram of a map (2, 3)."""
    size = np.abs(affine[:, :2]).sum(axis=1)
    return np.concatenate([affine[:, 2] - size / 2, size])


def cut_patches(image: Reals, maps: Floats) -> Reals:
    """Bilinear samples (N, SIDE²) of a grey single-precision image. Outside it, the nearest edge repeats."""
    patches = np.empty((len(maps), SIDE * SIDE), dtype=np.float32)
    _sample(np.pad(image, (0, 1), mode="edge"), maps, patches)
    return patches


def normalise(patches: Reals) -> Reals:
    """Take each patch's shading away and scale it to CONTRAST, in place, which is much quicker. Returns `patches`.

    Raw brightness misleads a box that is free to change size. An occluder or a shadow costs by its area, so the box
    shrinks away from it, and a small, smooth piece of the target then fits well. Detail pulls the box far less.
    """
    for start in range(0, len(patches), CHUNK):
        chunk = patches[start : start + CHUNK]
        shading = BLUR @ (chunk.reshape(-1, SIDE) @ BLUR.T).reshape(-1, SIDE, SIDE)
        chunk -= shading.reshape(chunk.shape)
        chunk *= CONTRAST / np.sqrt(np.vecdot(chunk, chunk) / SIDE**2 + LEAST_CONTRAST**2)[:, None]
    return patches


@kernel(fastmath=True)
def _sample(padded: Reals, maps: Floats, patches: Reals) -> None:
    single = np.float32
    bottom, right = single(padded.shape[0] - 2), single(padded.shape[1] - 2)
    pixels, width = padded.ravel(), np.uint32(padded.shape[1])
    corners = np.zeros(SIDE * SIDE, np.uint32)
    across, down = np.zeros(SIDE * SIDE, single), np.zeros(SIDE * SIDE, single)
    for index in range(len(maps)):
        xu, xv, x0 = single(maps[index, 0, 0]), single(maps[index, 0, 1]), single(maps[index, 0, 2] - 0.5)
        yu, yv, y0 = single(maps[index, 1, 0]), single(maps[index, 1, 1]), single(maps[index, 1, 2] - 0.5)
        for i in range(SIDE * SIDE):  # apart from the look-ups, so that it is vectorised
            x = min(max(xu * U[i] + xv * V[i] + x0, single(0)), right)
            y = min(max(yu * U[i] + yv * V[i] + y0, single(0)), bottom)
            corners[i] = np.int32(y) * width + np.int32(x)
            across[i], down[i] = x - np.floor(x), y - np.floor(y)
        for i in range(SIDE * SIDE):
            top, low = np.uint64(corners[i]), np.uint64(corners[i] + width)
            upper = pixels[top] + across[i] * (pixels[top + np.uint64(1)] - pixels[top])
            lower = pixels[low] + across[i] * (pixels[low + np.uint64(1)] - pixels[low])
            patches[index, i] = upper + down[i] * (lower - upper)
