"""The supervised classifiers of the papers, fitted by scikit-learn and kept as arrays. Classes weigh alike."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from core.arrays import Floats, thinned
from core.dimensions import MIDDLE
from core.models.decoders import Decoded
from core.models.encoded_trials import EncodedTrials
from core.models.geometry import squared_distances

_MOST_SUPPORT = 4000  # windows; a kernel machine's cost grows with their square


@dataclass(frozen=True)
class _Plane:
    """A linear classifier, which scores a vector by its side of a plane and its distance from it."""

    weights: Floats  # (n_features,)
    offset: float

    @classmethod
    def _fit_model(cls, model: Any, examples: EncodedTrials, ratings: Floats) -> Self:
        """Fit a scikit-learn linear model, and keep its plane.

        For the fit, features are brought to a mean variance of 1, for which the usual penalties are meant.
        """
        high = ratings >= MIDDLE
        vectors = examples.aligned_vectors(high)
        window_weights = examples.weights(high) * len(vectors) / 2  # their mean is 1
        gain = max(float(vectors.var(axis=0).mean()), 1e-20) ** -0.5
        with warnings.catch_warnings(action="ignore"):  # the papers stop at a fixed number of iterations
            model.fit(vectors * gain, high[examples.trial], window_weights)
        return cls((model.coef_[0] * gain).astype(np.float32), float(model.intercept_[0]))

    def decode(self, vectors: Floats) -> Decoded:
        logits = vectors @ self.weights + self.offset
        # Squashed gently, so that the order of confident scores survives for a choice among three classes.
        return Decoded(logits / (1 + abs(logits)))


class Logistic(_Plane):
    """Logistic regression with an L2 penalty."""

    @dataclass(frozen=True)
    class Options:
        """`c` is the inverse of the penalty's strength."""

        c: float = 1.0

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        from sklearn.linear_model import LogisticRegression

        return cls._fit_model(LogisticRegression(C=options.c, max_iter=100), examples, ratings)


class SparseSvm(_Plane):
    """Li 2020's baseline: a linear SVM whose L1 penalty selects features."""

    @dataclass(frozen=True)
    class Options:
        """`c` is the inverse of the penalty's strength: a smaller one keeps fewer features."""

        c: float = 0.1

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        from sklearn.svm import LinearSVC

        model = LinearSVC(penalty="l1", dual=False, C=options.c, max_iter=300, tol=1e-2, random_state=0)
        return cls._fit_model(model, examples, ratings)


@dataclass(frozen=True)
class Svm:
    """A support vector machine with a Gaussian kernel, exp(-gamma * squared distance)."""

    support: Floats  # (n_support, n_features)
    weights: Floats  # (n_support,) above zero for high
    offset: float
    gamma: float

    @dataclass(frozen=True)
    class Options:
        """The inverse of the penalty's strength, the kernel's width, and whether the classes weigh alike."""

        c: float = 1.0
        sigma: float = 0.0  # at zero, it is set by the features' variance
        balanced: bool = True

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        from sklearn.svm import SVC

        high = ratings >= MIDDLE
        rows = thinned(np.flatnonzero(examples.comparable(ratings)[examples.trial]), _MOST_SUPPORT)
        vectors = examples.aligned_vectors(high)[rows]
        classes = high[examples.trial[rows]]
        weights = examples.weights(high)[rows]
        window_weights = weights / weights.mean() if options.balanced else None

        squared_width = 2 * options.sigma**2
        if not squared_width:
            squared_width = max(float(vectors.var(axis=0).sum()), 1e-20)
        gamma = 1 / squared_width
        kernel = np.exp(-gamma * squared_distances(vectors, vectors))
        model = SVC(C=options.c, kernel="precomputed").fit(kernel, classes, window_weights)
        return cls(vectors[model.support_], model.dual_coef_[0], float(model.intercept_[0]), gamma)

    def decode(self, vectors: Floats) -> Decoded:
        kernel = np.exp(-self.gamma * squared_distances(vectors, self.support))  # (n_windows, n_support)
        return Decoded(np.tanh(kernel @ self.weights + self.offset))
