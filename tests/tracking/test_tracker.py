import numpy as np
import pytest

from navfilter.robust import lss_distance
from navfilter.tracking import boxes, patches
from navfilter.tracking.tracker import Appearance
from sim.bench_tracker import follow, looped_normalise, looped_patches, occluded_sequence, zooming_sequence


@pytest.mark.parametrize("seed", range(3))
def test_lss_holds_an_occluded_target_that_least_squares_loses(seed):
    images, truth = occluded_sequence(seed)
    assert boxes.centre_errors(follow(images, truth[0], seed=seed), truth).max() < 3
    assert boxes.centre_errors(follow(images, truth[0], seed=seed, lam=np.inf), truth)[-1] > 15


@pytest.mark.parametrize("shadow", [1.0, 0.3])
@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_follows_a_target_that_halves_or_doubles_in_100_frames(factor, shadow):
    images, truth = zooming_sequence(0, factor, 100, shadow)
    tracked = follow(images, truth[0])
    assert truth[-1, 2:] / truth[0, 2:] == pytest.approx(factor)
    assert boxes.centre_errors(tracked, truth).max() < 3
    assert tracked[:, 2:] == pytest.approx(truth[:, 2:], rel=0.1)


def test_a_blank_scene_gives_finite_boxes():
    assert np.isfinite(follow([np.zeros((30, 30), np.float32)] * 12, np.array([0.0, 0, 10, 10]))).all()


def test_patches_match_scipy_inside_and_outside_the_image():
    random = np.random.default_rng(0)
    image = random.random((40, 60), dtype=np.float32)
    maps = patches.affine_maps(random.normal(size=(30, 6)) * [50, 50, 0.5, 0.2, 1, 0.2], np.array([20.0, 30.0]))
    assert patches.cut_patches(image, maps) == pytest.approx(looped_patches(image, maps), abs=1e-4)


def test_normalised_patches_match_scipy_and_ignore_the_light():
    cut = np.random.default_rng(0).random((70, 1024), dtype=np.float32)
    expected = looped_normalise(cut)
    assert np.abs(patches.normalise(0.5 * cut + 0.3) - expected).max() < 1e-3
    assert np.abs(patches.normalise(cut) - expected).max() < 1e-5


def learnt(samples, lam):
    model = Appearance(samples[0], lam)
    for sample in samples[1:]:
        model.learn(sample)
    return model


def test_incremental_pca_equals_batch_pca_without_forgetting(monkeypatch):
    monkeypatch.setattr("navfilter.tracking.tracker.FORGETTING", 1.0)
    random = np.random.default_rng(0)
    samples = (random.normal(size=(30, 6)) @ random.normal(size=(6, 100))).astype(np.float32)
    model = learnt(samples, np.inf)
    expected = np.linalg.svd(samples - samples.mean(axis=0))[2][:6]
    assert model.mean == pytest.approx(samples.mean(axis=0), abs=1e-5)
    assert np.abs(model.basis[:6] @ expected.T) == pytest.approx(np.eye(6), abs=1e-3)


def test_outliers_are_not_learnt():
    samples = np.zeros((10, 100), np.float32)
    samples[1:, :20], samples[1:, 20:] = 1.0, 0.05
    model = learnt(samples, 0.1)
    assert not model.mean[:20].any()
    assert model.mean[20:].min() > 0.04


def test_distances_are_exact_for_the_nearest_and_never_too_small():
    random = np.random.default_rng(0)
    model = learnt(random.normal(0, 0.03, (25, 1024)).astype(np.float32), 0.1)
    candidates = (random.laplace(size=(100, 1024)) * np.linspace(0.02, 0.2, 100)[:, None]).astype(np.float32)
    exact = np.array([lss_distance(model.basis.T, patch - model.mean, 0.1) for patch in candidates])
    distances = model.distances(candidates)
    assert distances[:30] == pytest.approx(exact[:30], rel=1e-4)
    assert (distances > exact - 1e-4).all()


def test_scores():
    first, second = np.array([[0.0, 0, 4, 4]] * 2), np.array([[2.0, 0, 4, 4], [6, 8, 4, 4]])
    assert boxes.centre_errors(first, second).tolist() == [2, 10]
    assert boxes.overlaps(first, second) == pytest.approx([1 / 3, 0])
