"""The default method's work, from SciPy, pyRiemann and mne-features: filter bank, tangent space, the IAF features and
four classifiers.

It has no signal quality, eye removal, hypergraph, signs or alerts, all of which ours does in the time that is measured.
"""

import numpy as np
from mne_features import univariate
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from core.models.encoders.covariance import BANDS_HZ
from core.models.encoders.iaf_features import RESOLUTION_HZ, band_edges, iaf_features

RATE = 128  # Hz; it filters its bands at the low rate, as ours does
WINDOW = 2 * RATE
_EDGES_HZ = np.array(band_edges(10)) * RESOLUTION_HZ
_PLAIN = "mean", "rms", "std", "variance", "line_length", "hjorth_mobility", "hjorth_complexity", "katz_fd"


def library_features(window):
    """mne-features' nearest set to the IAF features of (n_channels, n_samples). Its functions are called directly.

    It has no centres of gravity, Sevcik dimension or wavelet entropies, and no second difference. Its spectral edge and
    Katz dimension stand in for the first two, and the others are left out of its work.
    """
    return np.concatenate(
        [
            univariate.compute_pow_freq_bands(RATE, window, _EDGES_HZ, normalize=False),
            univariate.compute_spect_edge_freq(RATE, window),
            univariate.compute_wavelet_coef_energy(window, "coif1"),
            *(getattr(univariate, f"compute_{name}")(window) for name in _PLAIN),
        ]
    )


class FilterBank:
    """Streams: each sample is filtered once, with the state carried, and the last window of each band is kept.

    The whole band comes after the others.
    """

    def __init__(self, n_channels, rate):
        self._step = round(rate / RATE)
        self._filters = [butter(8, 45, fs=rate, output="sos")]
        self._filters += [butter(4, band, "bandpass", fs=RATE, output="sos") for band in BANDS_HZ]
        self._states = [np.zeros((len(sections), n_channels, 2)) for sections in self._filters]
        self._windows = np.zeros((len(BANDS_HZ) + 1, n_channels, WINDOW))

    def _filtered(self, index, signal):
        result, self._states[index] = sosfilt(self._filters[index], signal, zi=self._states[index])
        return result

    def push(self, chunk):
        slow = self._filtered(0, chunk - chunk.mean(axis=0))[:, :: self._step]
        bands = [self._filtered(1 + index, slow) for index in range(len(BANDS_HZ))]
        self._windows = np.concatenate([self._windows[..., slow.shape[1] :], [*bands, slow]], axis=-1)
        return self._windows


class Estimators:
    """As the libraries are meant to be used, without the overhead of a scikit-learn pipeline."""

    def __init__(self, windows, classes):
        self.covariances = Covariances("oas")
        by_band = [self.covariances.transform(windows[:, band]) for band in range(len(BANDS_HZ))]
        self.spaces = [TangentSpace("logeuclid").fit(matrices) for matrices in by_band]
        for space in self.spaces:
            space.metric = "riemann"  # only the mean, which is not timed, was quicker the other way
        vectors = np.hstack([space.transform(matrices) for space, matrices in zip(self.spaces, by_band, strict=True)])
        self.n_tangent = vectors.shape[1]
        vectors = np.hstack([vectors, [library_features(window[-1].astype(np.float32)) for window in windows]])
        self.models = [LogisticRegression(max_iter=20, tol=1).fit(vectors, column) for column in classes.T]

    def decode(self, window):
        matrices = self.covariances.transform(window[:-1])
        parts = [space.transform(matrix[None]) for space, matrix in zip(self.spaces, matrices, strict=True)]
        vector = np.hstack([*parts, library_features(window[-1].astype(np.float32))[None]])
        return [model.predict_proba(vector)[0, 1] for model in self.models]


class ByHand:
    """The same fitted models with the libraries left out of the loop: NumPy alone, with all that can be precomputed.

    It is given our code for the IAF features.
    """

    def __init__(self, fitted):
        values, vectors = np.linalg.eigh([space.reference_ for space in fitted.spaces])
        self._whitening = vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2)
        self._rows, self._columns = np.triu_indices(values.shape[1])
        norms = np.tile(np.where(self._rows == self._columns, 1, np.sqrt(2)), len(values))
        self._weights = np.vstack([model.coef_[:, : fitted.n_tangent] for model in fitted.models]) * norms
        self._iaf_weights = np.ones((len(fitted.models), values.shape[1] * 33), np.float32)  # only their cost counts
        self._offsets = np.concatenate([model.intercept_ for model in fitted.models])

    def decode(self, window):
        from_features = self._iaf_weights @ iaf_features(window[-1:].astype(np.float32), 10).ravel()
        window = window[:-1]
        matrices = window @ window.swapaxes(1, 2) / WINDOW
        matrices += 0.01 * np.trace(matrices, axis1=1, axis2=2)[:, None, None] * np.eye(window.shape[1])
        values, vectors = np.linalg.eigh(self._whitening @ matrices @ self._whitening)
        logarithms = vectors * np.log(values)[:, None] @ vectors.swapaxes(1, 2)
        return expit(self._weights @ logarithms[:, self._rows, self._columns].ravel() + from_features + self._offsets)
