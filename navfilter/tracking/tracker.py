"""The affine particle filter."""

import numpy as np

from navfilter.core.numerics.arrays import Floats
from navfilter.robust.thresholding import Reals
from navfilter.tracking.appearance import Appearance
from navfilter.tracking.patches import affine_maps, cut_patches, enclosing_box, normalise

PARTICLES = 600
LAMBDA = 0.1
GAMMA = 20.0  # the likelihood is exp(-GAMMA · distance)
# The random walk's deviations a frame.
MOTION_SHARE, LEAST_MOTION = 0.02, 3.0  # of the box's side; pixels
SHAPE_WALK = (0.015, 0.0002, 0.025, 0.0002)  # log scale, log aspect, rotation, skew


class Tracker:
    """Follows the target in `box` (x, y, w, h) of `image`. Images are grey float32 arrays in [0, 1].

    `motion` is the deviation of the centre's random walk, in pixels a frame. An infinite `lam` gives least squares.
    """

    def __init__(
        self, image: Reals, box: Floats, *, seed: int = 0, motion: float | None = None, lam: float = LAMBDA
    ) -> None:
        self._size = np.array(box[2:], dtype=float)
        if motion is None:
            motion = max(MOTION_SHARE * np.sqrt(self._size.prod()), LEAST_MOTION)
        self._walk = np.array([motion, motion, *SHAPE_WALK])
        self._random = np.random.default_rng(seed)
        self._states = np.zeros((PARTICLES, 6))
        self._states[:, :2] = box[:2] + self._size / 2
        template = normalise(cut_patches(image, affine_maps(self._states[:1], self._size)))[0]
        self._appearance = Appearance(template, lam)

    def step(self, image: Reals) -> Floats:
        """The target's box in the next frame."""
        states = self._states + self._walk * self._random.standard_normal(self._states.shape)
        maps = affine_maps(states, self._size)
        patches = normalise(cut_patches(image, maps))
        distances = self._appearance.distances(patches).astype(float)
        best = distances.argmin()
        likelihoods = np.exp(-GAMMA * (distances - distances[best]))
        self._states = self._random.choice(states, PARTICLES, p=likelihoods / likelihoods.sum())
        self._appearance.learn(patches[best])
        return enclosing_box(maps[best])
