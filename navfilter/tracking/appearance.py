"""The target's appearance: a PCA subspace, scored by the LSS distance and updated as the frames come."""

import numpy as np

from navfilter.robust.thresholding import Reals, lss_batch, lss_cost
from navfilter.tracking.patches import CHUNK

VECTORS = 16
UPDATE_EVERY = 5  # frames
FORGETTING = 0.985  # the weight that the past keeps at each update
TOLERANCE = 0.01  # of a step of the LSS iteration
ROUGH_STEPS = 1
FINALISTS = 40
MAX_STEPS = 20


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
