"""The supervised classifiers of the papers, fitted by scikit-learn and kept as arrays. Classes weigh alike."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from core.arrays import Floats
from core.dimensions import MIDDLE
from core.models.decoders import Decoded
from core.models.encoded_trials import EncodedTrials
from core.models.neighbours import squared_distances

_MOST_SUPPORT = 4000  # windows; a kernel machine's cost grows with their square


@dataclass(frozen=True)
class _Plane:
    weights: Floats
    offset: float

    @classmethod
    def _from(cls, model: Any, examples: EncodedTrials, ratings: Floats) -> Self:
        """Features are brought to a mean variance of 1, for which the usual penalties are meant."""
        vectors, high = examples.vectors, ratings >= MIDDLE
        gain = max(float(vectors.var(axis=0).mean()), 1e-20) ** -0.5
        with warnings.catch_warnings(action="ignore"):  # the papers stop at a fixed number of iterations
            model.fit(vectors * gain, high[examples.trial], examples.weights(high) * len(vectors) / 2)
        return cls((model.coef_[0] * gain).astype(np.float32), float(model.intercept_[0]))

    def decode(self, vectors: Floats) -> Decoded:
        # Squashed gently, so that the order of confident scores survives for a choice among three classes.
        logits = vectors @ self.weights + self.offset
        return Decoded(logits / (1 + abs(logits)))


class Logistic(_Plane):
    @dataclass(frozen=True)
    class Options:
        c: float = 1.0

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        from sklearn.linear_model import LogisticRegression

        return cls._from(LogisticRegression(C=options.c, max_iter=100), examples, ratings)


class SparseSvm(_Plane):
    """Li 2020's baseline: a linear SVM whose L1 penalty selects features."""

    @dataclass(frozen=True)
    class Options:
        c: float = 0.1

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        from sklearn.svm import LinearSVC

        return cls._from(
            LinearSVC(penalty="l1", dual=False, C=options.c, max_iter=300, tol=1e-2, random_state=0), examples, ratings
        )


@dataclass(frozen=True)
class Svm:
    """With a Gaussian kernel."""

    support: Floats
    weights: Floats
    offset: float
    gamma: float

    @dataclass(frozen=True)
    class Options:
        c: float = 1.0
        sigma: float = 0.0  # set by the features' variance
        balanced: bool = True

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        from sklearn.svm import SVC

        high, rows = ratings >= MIDDLE, slice(None, None, -(-len(examples.trial) // _MOST_SUPPORT))
        vectors, weights = examples.vectors[rows], examples.weights(high)[rows]
        gamma = 1 / (2 * options.sigma**2 or max(float(vectors.var(axis=0).sum()), 1e-20))
        kernel = np.exp(-gamma * squared_distances(vectors, vectors))
        model = SVC(C=options.c, kernel="precomputed").fit(
            kernel, high[examples.trial][rows], weights / weights.mean() if options.balanced else None
        )
        return cls(vectors[model.support_], model.dual_coef_[0], float(model.intercept_[0]), gamma)

    def decode(self, vectors: Floats) -> Decoded:
        return Decoded(
            np.tanh(np.exp(-self.gamma * squared_distances(vectors, self.support)) @ self.weights + self.offset)
        )
