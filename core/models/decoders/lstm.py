"""An LSTM over a sequence of latent factors (Li 2020). Training needs torch; decoding does not."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.special import expit

from core.arrays import Floats, thinned
from core.dimensions import MIDDLE
from core.models.decoders import Decoded
from core.models.encoded_trials import EncodedTrials
from core.models.training import Training
from core.progress import silent

_BATCH = 50
_MOST_WATCHED = 200


@dataclass(frozen=True)
class Lstm:
    parameters: dict[str, Floats]
    gain: float

    @dataclass(frozen=True)
    class Options:
        epochs: int = 20

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        """The paper trains for a fixed time, so the loop watches a part of the training data and holds none out."""
        from core.models.networks import loop, lstm

        vectors, high = examples.vectors, ratings >= MIDDLE
        gain = 1 / max(float(vectors.std()), 1e-12)
        parts = (
            vectors.reshape(len(vectors), -1, examples.row_width) * gain,
            high[examples.trial],
            examples.weights(high) * len(vectors) / 2,
        )
        data = [part.astype(np.float32) for part in parts]
        watched = [thinned(part, _MOST_WATCHED) for part in data]
        schedule = loop.Schedule("", options.epochs, _BATCH)
        return cls(
            loop.fit(partial(lstm.Classifier, examples.row_width), data, watched, schedule, Training(), silent)[1].best,
            gain,
        )

    @staticmethod
    def summarise(vectors: Floats, row_width: int) -> Floats:
        """What a linear test can see of a sequence: each factor's log variance."""
        return np.asarray(np.log(vectors.reshape(len(vectors), -1, row_width).var(axis=1) + 1e-12) / np.sqrt(row_width))

    def decode(self, vectors: Floats) -> Decoded:
        layers = self.parameters
        steps = (vectors * self.gain).reshape(len(vectors), -1, layers["lstm.weight_ih_l0"].shape[1]).swapaxes(0, 1)
        state = cell = np.zeros((len(vectors), layers["lstm.weight_hh_l0"].shape[1]), np.float32)
        for step in steps:
            driven = step @ layers["lstm.weight_ih_l0"].T + layers["lstm.bias_ih_l0"] + layers["lstm.bias_hh_l0"]
            entry, forget, fresh, output = np.split(driven + state @ layers["lstm.weight_hh_l0"].T, 4, axis=1)
            cell = expit(forget) * cell + expit(entry) * np.tanh(fresh)
            state = expit(output) * np.tanh(cell)
        hidden = np.maximum(state @ layers["hidden.weight"].T + layers["hidden.bias"], 0)
        return Decoded(np.tanh((hidden @ layers["output.weight"][0] + layers["output.bias"][0]) / 2))
