"""The default method's work, built from SciPy and pyRiemann: filter bank, tangent space and four classifiers.

It has no signal quality, eye removal, hypergraph, signs or alerts, all of which ours does in the time that is measured.
"""

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from core.models.encoders.covariance import BANDS_HZ

RATE = 128  # Hz; it filters its bands at the low rate, as ours does
WINDOW = 2 * RATE


class FilterBank:
    """Streams: each sample is filtered once, with the state carried, and the last window of each band is kept."""

    def __init__(self, n_channels, rate):
        self._step = round(rate / RATE)
        self._filters = [butter(8, 45, fs=rate, output="sos")]
        self._filters += [butter(4, band, "bandpass", fs=RATE, output="sos") for band in BANDS_HZ]
        self._states = [np.zeros((len(sections), n_channels, 2)) for sections in self._filters]
        self._windows = np.zeros((len(BANDS_HZ), n_channels, WINDOW))

    def _filtered(self, index, signal):
        result, self._states[index] = sosfilt(self._filters[index], signal, zi=self._states[index])
        return result

    def push(self, chunk):
        slow = self._filtered(0, chunk - chunk.mean(axis=0))[:, :: self._step]
        bands = [self._filtered(1 + index, slow) for index in range(len(BANDS_HZ))]
        self._windows = np.concatenate([self._windows[..., slow.shape[1] :], bands], axis=-1)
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
        self.models = [LogisticRegression(max_iter=20, tol=1).fit(vectors, column) for column in classes.T]

    def decode(self, window):
        matrices = self.covariances.transform(window)
        vector = np.hstack([space.transform(matrix[None]) for space, matrix in zip(self.spaces, matrices, strict=True)])
        return [model.predict_proba(vector)[0, 1] for model in self.models]


class ByHand:
    """The same fitted models with the libraries left out of the loop: NumPy alone, with all that can be precomputed."""

    def __init__(self, fitted):
        values, vectors = np.linalg.eigh([space.reference_ for space in fitted.spaces])
        self._whitening = vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2)
        self._rows, self._columns = np.triu_indices(values.shape[1])
        norms = np.tile(np.where(self._rows == self._columns, 1, np.sqrt(2)), len(values))
        self._weights = np.vstack([model.coef_ for model in fitted.models]) * norms
        self._offsets = np.concatenate([model.intercept_ for model in fitted.models])

    def decode(self, window):
        matrices = window @ window.swapaxes(1, 2) / WINDOW
        matrices += 0.01 * np.trace(matrices, axis1=1, axis2=2)[:, None, None] * np.eye(window.shape[1])
        values, vectors = np.linalg.eigh(self._whitening @ matrices @ self._whitening)
        logarithms = vectors * np.log(values)[:, None] @ vectors.swapaxes(1, 2)
        return expit(self._weights @ logarithms[:, self._rows, self._columns].ravel() + self._offsets)
