from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
import pywt
from scipy import optimize, signal, stats
from sklearn.decomposition import KernelPCA

from core.models.encoders import ENCODERS, Context
from core.models.encoders import iaf as iaf_encoder
from core.models.encoders.iaf import Iaf, KernelPca, Reduction, local_scatter, rank_features
from core.models.encoders.iaf_features import BANDS, NAMES, alpha_frequency, band_edges, iaf_features
from core.signal.spectrum import fractal_dimension

TIME = np.arange(512) / 128
NOISE = np.random.default_rng(0).normal(3, 10, size=(2, 3, 256))


def named(windows, iaf=10.0):
    return dict(zip(NAMES, np.moveaxis(iaf_features(windows, iaf), -1, 0), strict=True))


def test_a_sine_has_its_closed_forms():
    step = 2 * np.sin(np.pi * 11 / 128)
    expected = {
        "power": 200,
        "deviation": 20 / np.sqrt(2),
        "activity": 200,
        "difference1": 20 * step * 2 / np.pi,
        "difference1_ratio": step * 2 * np.sqrt(2) / np.pi,
        "difference2": 40 * np.sin(2 * np.pi * 11 / 128) * 2 / np.pi,
        "difference2_ratio": 4 * np.sqrt(2) * np.sin(2 * np.pi * 11 / 128) / np.pi,
        "mobility": step,
        "complexity": 1,
        "alpha_peak": 11,
    }
    features = named(20 * np.sin(2 * np.pi * 11 * TIME)[None, None], iaf=11)
    assert len(features) == 33
    assert {name: features[name].item() for name in expected} == pytest.approx(expected, rel=0.01)


def test_band_powers_and_peaks_are_those_of_scipy():
    hertz, power = signal.welch(NOISE, 128, "hamming", 128, nfft=512)
    features = named(NOISE)
    for name, (low, high) in zip(BANDS, pairwise([4, 6, 8, 10, 12, 16, 20, 28, 34, 39, 45]), strict=True):
        np.testing.assert_allclose(features[name], power[..., (hertz >= low) & (hertz < high)].mean(-1), rtol=1e-5)
    beta = (hertz >= 12) & (hertz < 28)
    np.testing.assert_allclose(
        features["beta_peak"], power[..., beta] @ hertz[beta] / power[..., beta].sum(-1), rtol=1e-5
    )
    np.testing.assert_allclose(features["mean"], NOISE.mean(-1))


def test_wavelet_features_are_those_of_pywavelets():
    features = named(NOISE)
    for octave, detail in zip(["2_4", "4_8", "8_16", "16_32"], pywt.wavedec(NOISE, "coif1", level=5)[1:], strict=False):
        np.testing.assert_allclose(features[f"energy_{octave}"], (detail**2).sum(-1), rtol=1e-5)
        np.testing.assert_allclose(features[f"entropy_{octave}"], stats.entropy(detail**2, axis=-1), rtol=1e-5)


def test_fractal_dimension_of_a_line_and_a_zigzag():
    assert fractal_dimension(np.arange(101.0)) == pytest.approx(1 + np.log(np.sqrt(2)) / np.log(200))
    assert fractal_dimension(np.arange(101.0) % 2) == pytest.approx(1 + np.log(np.hypot(100, 1)) / np.log(200))


@pytest.mark.parametrize("hertz", [9, 10.25, 11])
def test_alpha_frequency_finds_the_peak(hertz):
    assert alpha_frequency(np.sin(2 * np.pi * hertz * TIME)[None, None]) == pytest.approx(hertz, abs=0.05)


@pytest.mark.parametrize("iaf", [7.5, 8, 12.5])
def test_no_band_is_empty(iaf):
    assert min(np.diff(band_edges(iaf))) >= 1
    assert np.isfinite(iaf_features(np.zeros((1, 1, 128), np.float32), iaf)).all()


def test_local_scatter_is_the_sum_over_neighbourhoods():
    points = np.random.default_rng(0).normal(size=(12, 9))
    expected = np.zeros((9, 9))
    for point in points:
        block = points[np.argsort(np.linalg.norm(points - point, axis=1))[:4]].T
        block = block - block.mean(axis=1, keepdims=True)
        expected += block @ np.linalg.inv(block.T @ block + 1e-3 * np.eye(4)) @ block.T
    np.testing.assert_allclose(local_scatter(points, 3), expected, atol=1e-8)


def test_udfs_prefers_features_with_clusters_and_ranks_a_constant_last():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 12))
    features[:, [3, 8]] = rng.choice([-1, 1], (200, 2)) + 0.05 * features[:, [3, 8]]
    features[:, 5] = 4
    ranking = rank_features(features)
    assert (set(ranking[:2]), ranking[-1]) == ({3, 8}, 5)


def test_kernel_pca_is_that_of_scikit_learn():
    known, new = np.random.default_rng(0).normal(size=(2, 40, 5))
    ours = KernelPca.fit(known)
    theirs = KernelPCA(kernel="rbf", gamma=ours.gamma).fit(known)
    count = ours.axes.shape[1]
    np.testing.assert_allclose(abs(ours.apply(new)), abs(theirs.transform(new))[:, :count], atol=1e-5)
    assert count == 6  # the root of 40


def test_kernel_pca_does_not_draw_new_points_to_the_middle():
    rng = np.random.default_rng(0)
    sources = rng.normal(size=(2, 192, 5)) @ rng.normal(size=(5, 256))
    known, new = sources + 3 * rng.normal(size=sources.shape)
    reduction = KernelPca.fit(known)
    radius_known, radius_new = (np.linalg.norm(reduction.apply(each), axis=1).mean() for each in (known, new))
    assert radius_new > 0.75 * radius_known  # with 95 % of the variance kept, it would be 0.6


def test_the_reduction_keeps_the_features_that_udfs_ranks_first():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 12))
    features[:, [3, 8]] = rng.choice([-1, 1], (200, 2)) + 0.05 * features[:, [3, 8]]
    reduction = Reduction.fit(features, Iaf.Options(features=2))
    np.testing.assert_allclose(reduction.apply(features), stats.zscore(features[:, [3, 8]]), atol=0.01)


def test_each_step_can_be_turned_off():
    windows = np.random.default_rng(0).normal(size=(30, 3, 256)).astype(np.float32)

    def encoded(text):
        method, options = ENCODERS.parse(text)
        encoder = method.fit(windows, options, Context(("a", "b", "c")))
        return encoder.encode(windows), encoder.iaf

    plain, iaf = encoded("iaf:normalise=off:udfs=off:kpca=off:log=off")
    np.testing.assert_allclose(plain, iaf_features(windows, iaf).reshape(30, -1))
    np.testing.assert_allclose(encoded("iaf")[0].std(axis=0), 1, atol=1e-3)
    assert encoded("iaf:features=31")[0].shape == (30, 31)
    assert encoded("iaf:features=31:kpca=on")[0].shape == (30, 5)


def test_udfs_ranks_as_the_minimum_of_its_objective_does():
    """With one column, that is w' M w + gamma * sum |w_j| over unit vectors, which a general optimiser can find."""
    features = np.random.default_rng(3).normal(size=(60, 4))
    scatter = local_scatter(features - features.mean(axis=0))
    gamma = 0.02 * np.ptp(np.linalg.eigvalsh(scatter))

    def objective(weights):
        unit = weights / np.linalg.norm(weights)
        return unit @ scatter @ unit + gamma * abs(unit).sum()

    best = optimize.minimize(objective, np.linalg.eigh(scatter)[1][:, 0], method="Nelder-Mead", tol=1e-9).x
    with (
        mock.patch.multiple(iaf_encoder, _CLUSTERS=1, _GAMMA=gamma),
        mock.patch("numpy.argsort", wraps=np.argsort) as ranked,
    ):
        rank_features(features)
    np.testing.assert_allclose(-ranked.call_args.args[0], abs(best) / np.linalg.norm(best), atol=1e-3)
