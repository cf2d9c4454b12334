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

_BATCH = 50  # sequences in a training step
_MOST_WATCHED = 200  # sequences whose loss chooses the best epoch


@dataclass(frozen=True)
class Lstm:
    """Scores a window by running an LSTM over it. A vector is a flattened (n_steps, n_factors) sequence."""

    parameters: dict[str, Floats]  # of `networks.lstm.Classifier`, under torch's names
    gain: float  # brings the vectors to a standard deviation of 1

    @dataclass(frozen=True)
    class Options:
        """`epochs` is the most passes that training makes over the windows."""

        epochs: int = 20

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        """Train the network, and keep the parameters of its best epoch.

        The paper trains for a fixed time, so the loop watches a part of the training data and holds none out.
        """
        from core.models.networks import loop, lstm

        high = ratings >= MIDDLE
        vectors = examples.aligned_vectors(high)
        gain = 1 / max(float(vectors.std()), 1e-12)
        sequences = vectors.reshape(len(vectors), -1, examples.row_width) * gain  # (n_windows, n_steps, n_factors)
        classes = high[examples.trial]
        weights = examples.weights(high) * len(vectors) / 2  # their mean is 1
        data = [part.astype(np.float32) for part in (sequences, classes, weights)]
        watched = [thinned(part, _MOST_WATCHED) for part in data]

        make_network = partial(lstm.Classifier, examples.row_width)
        schedule = loop.Schedule("", options.epochs, _BATCH)
        _, checkpoint = loop.fit(make_network, data, watched, schedule, Training(), silent)
        return cls(checkpoint.best, gain)

    @staticmethod
    def summarise(vectors: Floats, row_width: int) -> Floats:
        """Reduce sequences to what a linear test can see: each factor's level and spread, (n_windows, 2 n_factors).

        The state is in the level where steps are log variances, and in the spread where they are single values.
        """
        sequences = vectors.reshape(len(vectors), -1, row_width)  # (n_windows, n_steps, n_factors)
        # The vectors have a total variance of 1, and each half is brought to about that.
        levels = sequences.mean(axis=1) * np.sqrt(sequences.shape[1])
        spreads = np.log(sequences.var(axis=1) + 1e-12) / np.sqrt(row_width)
        return np.concatenate([levels, spreads], axis=1)

    def decode(self, vectors: Floats) -> Decoded:
        """Run the network in NumPy. A score is 2 p - 1, where p is its probability of high."""
        layers = self.parameters
        hidden = np.maximum(self._last_state(vectors) @ layers["hidden.weight"].T + layers["hidden.bias"], 0)
        logits = hidden @ layers["output.weight"][0] + layers["output.bias"][0]
        return Decoded(np.tanh(logits / 2))

    def _last_state(self, vectors: Floats) -> Floats:
        """The LSTM's (n_windows, n_units) output after the last step of each sequence."""
        layers = self.parameters
        input_weights = layers["lstm.weight_ih_l0"]  # (4 n_units, n_factors)
        state_weights = layers["lstm.weight_hh_l0"]  # (4 n_units, n_units)
        sequences = (vectors * self.gain).reshape(len(vectors), -1, input_weights.shape[1])
        state = np.zeros((len(vectors), state_weights.shape[1]), np.float32)
        cell = np.zeros_like(state)
        for step in sequences.swapaxes(0, 1):  # each (n_windows, n_factors)
            from_input = step @ input_weights.T + layers["lstm.bias_ih_l0"] + layers["lstm.bias_hh_l0"]
            gates = from_input + state @ state_weights.T
            input_gate, forget_gate, candidate, output_gate = np.split(gates, 4, axis=1)  # in torch's order
            cell = expit(forget_gate) * cell + expit(input_gate) * np.tanh(candidate)
            state = expit(output_gate) * np.tanh(cell)
        return state
