import numpy as np
import pytest
from scipy.linalg import eigvalsh

from core.errors import InputError
from core.models.encoders import ENCODERS, Context
from core.models.encoders.bandpower import differential_entropy
from core.models.encoders.covariance import SHRINKAGE, band_covariances, logarithm
from core.models.encoding import Encoding
from core.models.settings import Settings
from core.signal.spectrum import cosines

WINDOWS = (np.random.default_rng(0).normal(size=(5, 5)) @ np.random.default_rng(1).normal(size=(40, 5, 256))).astype(
    np.float32
)
CONTEXT = Context(tuple("abcde"))


def test_differential_entropy_of_a_tone_is_in_its_band():
    entropy = differential_entropy(10 * np.cos(2 * np.pi * 16 * (np.arange(256) + 0.5) / 128)[None, None])[0]
    assert entropy.argmax() == 4
    assert entropy.max() == pytest.approx(np.log(2 * np.pi * np.e * 50) / 2)


def test_a_tangent_vector_is_as_long_as_the_riemannian_distance():
    encoder = Encoding.fit(WINDOWS, Settings("covariance").encoders, CONTEXT).encoders[0]
    matrices = band_covariances(cosines(WINDOWS)).astype(float)
    ratios = np.array([eigvalsh(matrix, mean) for matrix, mean in zip(matrices[0], matrices.mean(axis=0), strict=True)])
    shrunk = (1 - SHRINKAGE) * ratios + SHRINKAGE * ratios.mean(axis=1, keepdims=True)
    assert np.linalg.norm(encoder.encode(WINDOWS[:1])) == pytest.approx(np.linalg.norm(np.log(shrunk)), rel=1e-4)


@pytest.mark.parametrize("size", [2, 4, 32, 128])
def test_the_polynomial_logarithm_is_the_exact_one_over_its_whole_range(size):
    vectors, highest = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0], 0.2 + 0.8 * size
    values = np.geomspace(0.2, highest, size)
    found = logarithm((vectors * values @ vectors.T).astype(np.float32)[None], 0.198, 1.01 * highest)
    np.testing.assert_allclose(found[0], vectors * np.log(values) @ vectors.T, atol=5e-5)


def test_recentring_on_rest_undoes_a_change_of_gain():
    encoding = Encoding.fit(WINDOWS, Settings("covariance+bandpower").encoders, CONTEXT)
    today, tomorrow = (encoding.recentred(gain * WINDOWS[:20]).encode(gain * WINDOWS[20:]) for gain in (1, 3))
    np.testing.assert_allclose(today, tomorrow, atol=2e-3)


def test_combined_encoders_divide_the_variance_by_their_shares():
    encoding = Encoding.fit(WINDOWS, Settings("covariance+bandpower").encoders, CONTEXT)
    vectors = encoding.balanced(encoding.encode(WINDOWS), centre=True).encode(WINDOWS)
    assert [part.var(axis=0).sum() for part in np.split(vectors, [75], axis=1)] == pytest.approx(
        [1 / 1.55, 0.55 / 1.55], rel=1e-3
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [("wavelet", "Choose from"), ("iaf:pca=off", "kpca"), ("iaf:kpca=7", "on or off"), ("iaf:features=-1", "positive")],
)
def test_a_wrong_name_or_option_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        ENCODERS.parse(text)
