"""The affine particle filter, and its model of the target: a PCA subspace that is scored by the LSS distance."""

import numpy as np

from navfilter.core.numerics.arrays import Floats
from navfilter.robust.thresholding import Reals, lss_batch, lss_cost
from navfilter.tracking.patches import CHUNK, affine_maps, cut_patches, enclosing_box, normalise

VECTORS = 16
UPDATE_EVERY = 5  # frames
FORGETTING = 0.985  # the weight that the past keeps at each update
TOLERANCE = 0.01  # of a step of the LSS iteration
ROUGH_STEPS = 1
FINALISTS = 40
MAX_STEPS = 20
PARTICLES = 600
LAMBDA = 0.1
GAMMA = 20.0  # the likelihood is exp(-GAMMA · distance)
# The random walk's deviations a frame.
MOTION_SHARE, LEAST_MOTION = 0.02, 3.0  # of the box's side; pixels
SHAPE_WALK = (0.015, 0.0002, 0.025, 0.0002)  # log scale, log aspect, rotation, skew


class Appearance:
    """A mean patch and an orthonormal basis (up to VECTORS, pixels). It starts as the template alone."""

    def __init__(self, template: Reals, lam: float) -> None:
        self.lam = lam
        self.mean = template
        self.basis = np.zeros((0, len(template)), dtype=np.float32)
        self._spreads = np.zeros(0)  # singular values
        self._seen = 0.0  # frames in the model, less what is forgotten
        self._pending = [template]

    def distances(self, patches: Reals) -> Reals:
        """The LSS distance from each patch (N, pixels) to the subspace.

        Only the nearest are iterated to the end. The others get a slight overestimate, and next to no weight anyway.
        """
        chunks = np.array_split(patches, -(-len(patches) // CHUNK))
        distances = np.concatenate([lss_cost(self._residuals(chunk, ROUGH_STEPS), self.lam) for chunk in chunks])
        nearest = np.argsort(distances)[:FINALISTS]
        distances[nearest] = lss_cost(self._residuals(patches[nearest], MAX_STEPS), self.lam)
        return distances

    def learn(self, patch: Reals) -> None:
        """Take in the tracked patch, with its outliers replaced by the mean so that an occluder is not learnt."""
        outliers = np.abs(self._residuals(patch[None], MAX_STEPS)[0]) > self.lam
        self._pending.append(np.where(outliers, self.mean, patch))
        if len(self._pending) == UPDATE_EVERY:
            self._update(np.array(self._pending))
            self._pending = []

    def _residuals(self, patches: Reals, steps: int) -> Reals:
        centred = patches - self.mean
        coefficients, _ = lss_batch(self.basis, centred, self.lam, tolerance=TOLERANCE, max_steps=steps)
        centred -= coefficients @ self.basis
        return centred

    def _update(self, samples: Reals) -> None:
        """Incremental PCA: the old scatter, the new, and that between the two means, decomposed together."""
        old, new = FORGETTING * self._seen, len(samples)
        centre = samples.mean(axis=0)
        shift = np.sqrt(old * new / (old + new)) * (centre - self.mean)
        scatter = np.vstack([FORGETTING * self._spreads[:, None] * self.basis, samples - centre, shift])
        _, spreads, vectors = np.linalg.svd(scatter, full_matrices=False)
        kept = min(VECTORS, np.count_nonzero(spreads > 1e-4))  # smaller ones are rounding
        self.basis, self._spreads = vectors[:kept].astype(np.float32), spreads[:kept]
        self.mean = (old * self.mean + new * centre) / (old + new)
        self._seen = old + new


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
