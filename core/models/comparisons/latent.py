"""Li 2020: latent factors of single time samples (ae, vae, rbm, ica and pca), and an LSTM over their sequence.

Training a network needs torch; encoding and decoding do not.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit

from core.arrays import Floats, Ints, thinned
from core.dimensions import MIDDLE
from core.models.decoders import Decoded
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Context, Scaler, channel_gains, in_batches
from core.models.training import Checkpoint, Trained, Training, Weights, held_out_split
from core.progress import silent
from core.signal.filters import RATE

STEP = RATE // 4  # samples between the elements of a sequence
_SAMPLES_IN_BATCH = 500  # time samples in a training step
_MOST_WINDOWS = 500  # cut into time samples for fitting, which bounds the memory
_MOST_SAMPLES = 60_000  # of those time samples, which bounds the time
_CHECKED_WINDOWS = 100  # on which the reconstruction by weights trained beforehand is measured
_RANK_TOLERANCE = 1e-6  # a direction with less than this share of the largest variance is empty
_LEAST_VARIANCE = 1e-9  # keeps the logarithm of a constant factor finite
_TINY = 1e-12  # keeps a flat channel's correlation finite
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {"ae": np.tanh, "rbm": expit}  # the other kinds have none

_SEQUENCES_IN_BATCH = 50  # sequences in a training step
_MOST_WATCHED = 200  # sequences whose loss chooses the best epoch


@dataclass(frozen=True)
class Factors:
    """A fitted model that turns standardised time samples, (..., n_channels), into latent factors and back."""

    kind: str  # ae, vae, rbm, ica or pca
    parameters: dict[str, Floats]  # linear layers, named as in `core.models.networks.latent`

    @classmethod
    def fit(
        cls, kind: str, samples: Floats, held_out: Floats, count: int, epochs: int, context: Context
    ) -> tuple[Self, Checkpoint | None]:
        """Learn `count` factors from (n_samples, n_channels).

        Also returns the course of training, which is None for ica and pca.
        """
        samples = np.ascontiguousarray(thinned(samples, _MOST_SAMPLES))
        held_out = np.ascontiguousarray(thinned(held_out, _MOST_SAMPLES))
        if kind in ("ica", "pca"):
            return cls(kind, _fit_linear(kind, samples, count)), None
        from core.models.networks import latent, loop

        networks: Mapping[str, Callable[[int, int], loop.Task]] = {
            "ae": latent.Autoencoder,
            "vae": latent.Variational,
            "rbm": partial(latent.Boltzmann, pretraining_epochs=epochs // 2),
        }
        schedule = loop.Schedule(f"Training the {kind.upper()}", epochs, _SAMPLES_IN_BATCH)
        make = partial(networks[kind], samples.shape[1], count)
        _, course = loop.fit(make, [samples], [held_out], schedule, context.training, context.progress)
        return cls(kind, course.best), course

    def of(self, samples: Floats) -> Floats:
        """The factors of each time sample, (..., n_factors)."""
        values = samples
        if self.kind == "vae":
            values = np.maximum(self._layer("entry", values), 0)
        code = self._layer("code", values)
        return _ACTIVATIONS[self.kind](code) if self.kind in _ACTIVATIONS else code

    def reconstruct(self, samples: Floats) -> Floats:
        """Rebuild each time sample from its factors, as (..., n_channels)."""
        values = self.of(samples)
        if self.kind == "vae":
            values = np.maximum(self._layer("expansion", values), 0)
        return self._layer("output", values)

    def correlations(self, samples: Floats) -> Floats:
        """How well the factors keep each channel of (n_samples, n_channels): Pearson's r with its reconstruction."""
        rebuilt = self.reconstruct(samples)
        rebuilt = rebuilt - rebuilt.mean(axis=0)
        original = samples - samples.mean(axis=0)
        norms = np.linalg.norm(original, axis=0) * np.linalg.norm(rebuilt, axis=0)
        return np.asarray((original * rebuilt).sum(axis=0) / np.maximum(norms, _TINY))

    def _layer(self, name: str, values: Floats) -> Floats:
        """Apply the linear layer of this name."""
        return np.asarray(values @ self.parameters[f"{name}.weight"].T + self.parameters[f"{name}.bias"])


def _fit_linear(kind: str, samples: Floats, count: int) -> dict[str, Floats]:
    """Fit ICA or PCA, with no more factors than the samples' rank, and give it as a linear autoencoder's layers."""
    from sklearn.decomposition import PCA, FastICA

    variances = np.linalg.eigvalsh(np.cov(samples.T))  # rising
    rank = int((variances > _RANK_TOLERANCE * variances[-1]).sum())
    count = max(1, min(count, rank))
    model = FastICA(count, whiten_solver="eigh", random_state=0) if kind == "ica" else PCA(count, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # Gaussian sources never converge
        model.fit(samples)
    layers = {
        "code.weight": model.components_,
        "code.bias": -model.components_ @ model.mean_,
        "output.bias": model.mean_,
        "output.weight": np.linalg.pinv(model.components_),
    }
    return {name: value.astype(np.float32) for name, value in layers.items()}


def _log_variances_by_step(factors: Floats) -> Floats:
    """Each factor's log variance within each whole step: (n_windows, n_samples, n_factors) to (..., n_steps, ...).

    A single value follows the signal's phase, so a window's few would be all noise. This uses every sample.
    """
    n_windows, n_samples, n_factors = factors.shape
    n_steps = n_samples // STEP
    steps = factors[:, -n_steps * STEP :].reshape(n_windows, n_steps, STEP, n_factors)
    return np.asarray(np.log(steps.var(axis=2) + _LEAST_VARIANCE))


def _time_samples(windows: Floats) -> Floats:
    """Regroup (n_windows, n_channels, n_samples) as (n_windows * n_samples, n_channels)."""
    return windows.swapaxes(1, 2).reshape(-1, windows.shape[1])


@dataclass(frozen=True)
class Latent:
    """Describes a window by its latent factors: each one's log variance, overall or, for the LSTM, every 0.25 s.

    Each subclass names one kind of model.
    """

    kind: ClassVar[str]
    factors: Factors
    picks: Ints  # where the model's channels are among the signal's
    gains: Floats  # (n_picks, 1): to unit variance over the calibration
    reconstruction: dict[str, float]  # r by channel, on held-out signal
    sequence: bool
    scaler: Scaler | None = None  # None only while fitting
    steps_are_variances: bool = False  # in older profiles, a step of a sequence is the factors' values at its end

    @dataclass(frozen=True)
    class Options:
        """How many factors are learned, for how long, and whether a window becomes a sequence of them."""

        factors: int = 0  # 0 stands for half the channels
        sequence: bool = False
        epochs: int = 20

    @classmethod
    def _learn(cls, windows: Floats, options: Options, context: Context) -> tuple[Factors, Checkpoint | None, Floats]:
        """Fit the model. Also returns the course of training, and the time samples that were held out."""
        used, held = held_out_split(context.stretch, len(windows))
        gains = channel_gains(windows[used])
        data = _time_samples(thinned(windows[used], _MOST_WINDOWS) * gains)
        held_out = _time_samples(thinned(windows[held], _MOST_WINDOWS) * gains)
        n_factors = options.factors or windows.shape[1] // 2
        factors, course = Factors.fit(cls.kind, data, held_out, n_factors, options.epochs, context)
        return factors, course, held_out

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Take the context's weights, or else learn the factors, and measure how well they reconstruct the signal."""
        weights = context.weights_for(cls.kind)
        picks = weights.picks(context.channels) if weights else np.arange(windows.shape[1])
        gains = channel_gains(windows)[picks]
        if weights:
            factors = Factors(cls.kind, weights.parameters)
            held_out = _time_samples(windows[-_CHECKED_WINDOWS:, picks] * gains)
        else:
            factors, _, held_out = cls._learn(windows, options, context)
        correlations = factors.correlations(held_out)
        reconstruction = {
            context.channels[pick]: round(float(r), 3) for pick, r in zip(picks, correlations, strict=True)
        }
        unscaled = cls(factors, picks, gains, reconstruction, options.sequence, steps_are_variances=True)
        return replace(unscaled, scaler=Scaler.fit(in_batches(unscaled.encode, windows)))

    @property
    def row_width(self) -> int:
        """The number of factors, by which a decoder cuts a vector back into the steps of its sequence."""
        return len(self.factors.parameters["code.bias"])

    def encode(self, windows: Floats) -> Floats:
        """The standardised features: (n_windows, n_factors), or (n_windows, n_steps * n_factors) for a sequence."""
        samples = (windows[:, self.picks] * self.gains).swapaxes(1, 2)  # (n_windows, n_samples, n_picks)
        if self.sequence and self.steps_are_variances:
            features = _log_variances_by_step(self.factors.of(samples)).reshape(len(windows), -1)
        elif self.sequence:
            step_ends = samples[:, STEP - 1 :: STEP]
            features = self.factors.of(step_ends).reshape(len(windows), -1)
        else:
            features = np.log(self.factors.of(samples).var(axis=1) + _LEAST_VARIANCE)
        return features if self.scaler is None else self.scaler.apply(features)


class _Neural(Latent):
    """The kinds that are networks, and so can be trained beforehand."""

    @classmethod
    def train(cls, windows: Floats, options: Latent.Options, context: Context) -> Trained:
        """Train the network, and reconstruct a second of held-out signal as an example."""
        factors, course, held_out = cls._learn(windows, options, context)
        assert course
        weights = Weights(cls.kind, cls.kind, context.channels, RATE, factors.parameters)
        example = held_out[:RATE]
        return Trained(weights, course, example.T, factors.reconstruct(example).T)


class Ae(_Neural):
    """Factors from an autoencoder with one hidden layer."""

    kind = "ae"


class Vae(_Neural):
    """Factors from a variational autoencoder."""

    kind = "vae"


class Rbm(_Neural):
    """Factors from a restricted Boltzmann machine."""

    kind = "rbm"


class Ica(Latent):
    """Factors from independent component analysis."""

    kind = "ica"


class Pca(Latent):
    """Factors from principal component analysis."""

    kind = "pca"


@dataclass(frozen=True)
class Lstm:
    """Scores a window by running an LSTM over it. A vector is a flattened (n_steps, n_factors) sequence."""

    parameters: dict[str, Floats]  # of `networks.latent.Classifier`, under torch's names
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
        from core.models.networks import latent, loop

        high = ratings >= MIDDLE
        vectors = examples.aligned_vectors(high)
        gain = 1 / max(float(vectors.std()), 1e-12)
        sequences = vectors.reshape(len(vectors), -1, examples.row_width) * gain  # (n_windows, n_steps, n_factors)
        classes = high[examples.trial]
        weights = examples.weights(high) * len(vectors) / 2  # their mean is 1
        data = [part.astype(np.float32) for part in (sequences, classes, weights)]
        watched = [thinned(part, _MOST_WATCHED) for part in data]

        make_network = partial(latent.Classifier, examples.row_width)
        schedule = loop.Schedule("", options.epochs, _SEQUENCES_IN_BATCH)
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
