"""The methods of a comparison: the monitor's own by name, and a notebook's scikit-learn or pyRiemann objects."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from core.arrays import Floats
from core.dimensions import MIDDLE
from core.errors import InputError
from core.models.decoders import Decoded
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Context


@dataclass(frozen=True)
class Method:
    """An encoder or a decoder. Without an `estimator`, the name is one that the command line takes."""

    name: str
    estimator: Any = None

    @property
    def is_own(self) -> bool:
        """Whether it is the caller's own object."""
        return self.estimator is not None


@dataclass(frozen=True)
class OwnEncoder:
    """A transformer in an encoder's place. It gets cleaned windows and no ratings, and its output is flattened."""

    fitted: Any

    @classmethod
    def fit(cls, windows: Floats, options: Any, context: Context) -> Self:
        """Fit a copy of the transformer, which is given as the `options`."""
        with _fitting(options, "If it needs labels, give `decoder` a scikit-learn classifier too.") as copy:
            return cls(copy.fit(windows.astype(float), None))

    def encode(self, windows: Floats) -> Floats:
        """See `Encoder`."""
        return np.asarray(self.fitted.transform(windows.astype(float))).reshape(len(windows), -1)


@dataclass(frozen=True)
class OwnDecoder:
    """A classifier in a decoder's place. It gets vectors whose features have a mean variance of 1, or else windows."""

    fitted: Any

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Any) -> Self:
        """Fit a copy of the classifier, which is given as the `options`, to 0 for low and 1 for high."""
        classes = (ratings >= MIDDLE).astype(int)[examples.trial]
        with _fitting(options, "An encoder gets (n_windows, n_channels, n_samples), and a decoder its output.") as copy:
            return cls(copy.fit(_usual_scale(examples.vectors), classes))

    def decode(self, vectors: Floats) -> Decoded:
        """Score by the finest answer that the classifier gives."""
        inputs = _usual_scale(vectors)
        if hasattr(self.fitted, "decision_function"):
            return Decoded(np.ravel(self.fitted.decision_function(inputs)))
        if hasattr(self.fitted, "predict_proba"):
            return Decoded(self.fitted.predict_proba(inputs)[:, 1] - 0.5)
        return Decoded(self.fitted.predict(inputs) - 0.5)


def _usual_scale(inputs: Floats) -> Floats:
    """An encoder's vectors have a total variance of 1, on which a usual penalty would be far too strong."""
    return np.asarray(inputs.astype(float) * (np.sqrt(inputs.shape[1]) if inputs.ndim == 2 else 1))


@contextmanager
def _fitting(estimator: Any, advice: str) -> Iterator[Any]:
    """Give an unfitted copy, and name the estimator if it refuses its input."""
    from sklearn.base import clone

    try:
        yield clone(estimator, safe=False)
    except (ValueError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{' '.join(repr(estimator).split())} cannot be fitted: {error}\n{advice}") from error
