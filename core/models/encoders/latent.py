"""Latent factors of single time samples across channels (Li 2020): ae, vae, rbm, ica and pca."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit

from core.arrays import Floats, Ints, thinned
from core.models.encoders import Context
from core.models.encoders.scaling import Scaler, channel_gains, in_batches
from core.models.training import Checkpoint, Trained, Weights, held_out_split
from core.signal.resample import RATE

STEP = RATE // 4  # samples between the elements of a sequence
_BATCH, _MOST_SAMPLES = 500, 60_000
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {"ae": np.tanh, "rbm": expit}


@dataclass(frozen=True)
class Factors:
    """A fitted model, on (..., n_channels) standardised samples."""

    kind: str
    parameters: dict[str, Floats]

    @classmethod
    def fit(
        cls, kind: str, samples: Floats, held_out: Floats, count: int, epochs: int, context: Context
    ) -> tuple[Self, Checkpoint | None]:
        samples, held_out = (np.ascontiguousarray(thinned(part, _MOST_SAMPLES)) for part in (samples, held_out))
        if kind in ("ica", "pca"):
            return cls(kind, _linear(kind, samples, count)), None
        from core.models.networks import latent, loop

        networks: Mapping[str, Callable[[int, int], loop.Task]] = {
            "ae": latent.Autoencoder,
            "vae": latent.Variational,
            "rbm": partial(latent.Boltzmann, pretraining_epochs=epochs // 2),
        }
        schedule, make = (
            loop.Schedule(f"Training the {kind.upper()}", epochs, _BATCH),
            partial(networks[kind], samples.shape[1], count),
        )
        _, course = loop.fit(make, [samples], [held_out], schedule, context.training, context.progress)
        return cls(kind, course.best), course

    def of(self, samples: Floats) -> Floats:
        code = self._layer("code", np.maximum(self._layer("entry", samples), 0) if self.kind == "vae" else samples)
        return _ACTIVATIONS[self.kind](code) if self.kind in _ACTIVATIONS else code

    def reconstruct(self, samples: Floats) -> Floats:
        factors = self.of(samples)
        return self._layer(
            "output", np.maximum(self._layer("expansion", factors), 0) if self.kind == "vae" else factors
        )

    def correlations(self, samples: Floats) -> Floats:
        """Pearson's r of each channel with its reconstruction."""
        first, second = (part - part.mean(axis=0) for part in (samples, self.reconstruct(samples)))
        return np.asarray(
            (first * second).sum(axis=0)
            / np.maximum(np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0), 1e-12)
        )

    def _layer(self, name: str, values: Floats) -> Floats:
        return np.asarray(values @ self.parameters[f"{name}.weight"].T + self.parameters[f"{name}.bias"])


def _linear(kind: str, samples: Floats, count: int) -> dict[str, Floats]:
    from sklearn.decomposition import PCA, FastICA

    variances = np.linalg.eigvalsh(np.cov(samples.T))
    count = max(1, min(count, int((variances > 1e-6 * variances[-1]).sum())))
    with warnings.catch_warnings(action="ignore"):  # Gaussian sources never converge
        model = (
            FastICA(count, whiten_solver="eigh", random_state=0) if kind == "ica" else PCA(count, random_state=0)
        ).fit(samples)
    layers = {
        "code.weight": model.components_,
        "code.bias": -model.components_ @ model.mean_,
        "output.bias": model.mean_,
    }
    return {
        name: value.astype(np.float32)
        for name, value in (layers | {"output.weight": np.linalg.pinv(model.components_)}).items()
    }


def _samples(windows: Floats) -> Floats:
    return windows.swapaxes(1, 2).reshape(-1, windows.shape[1])


@dataclass(frozen=True)
class Latent:
    """A window becomes each factor's log variance, or, for the LSTM, the factors every 0.25 s."""

    kind: ClassVar[str]
    factors: Factors
    picks: Ints
    gains: Floats
    reconstruction: dict[str, float]  # r by channel, on held-out signal
    sequence: bool
    scaler: Scaler | None = None

    @dataclass(frozen=True)
    class Options:
        factors: int = 0  # half the channels
        sequence: bool = False
        epochs: int = 20

    @classmethod
    def _learn(cls, windows: Floats, options: Options, context: Context) -> tuple[Factors, Checkpoint | None, Floats]:
        used, held = held_out_split(context.stretch, len(windows))
        gains = channel_gains(windows[used])
        data, held_out = (_samples(thinned(part, 500) * gains) for part in (windows[used], windows[held]))
        return *Factors.fit(
            cls.kind, data, held_out, options.factors or windows.shape[1] // 2, options.epochs, context
        ), held_out

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        weights = context.weights_for(cls.kind)
        picks = weights.picks(context.channels) if weights else np.arange(windows.shape[1])
        gains = channel_gains(windows)[picks]
        if weights:
            factors, held_out = Factors(cls.kind, weights.parameters), _samples(windows[-100:, picks] * gains)
        else:
            factors, _, held_out = cls._learn(windows, options, context)
        reconstruction = {
            context.channels[pick]: round(float(r), 3)
            for pick, r in zip(picks, factors.correlations(held_out), strict=True)
        }
        unscaled = cls(factors, picks, gains, reconstruction, options.sequence)
        return replace(unscaled, scaler=Scaler.fit(in_batches(unscaled.encode, windows)))

    @property
    def row_width(self) -> int:
        return len(self.factors.parameters["code.bias"])

    def encode(self, windows: Floats) -> Floats:
        samples = (windows[:, self.picks] * self.gains).swapaxes(1, 2)
        if self.sequence:
            features = self.factors.of(samples[:, STEP - 1 :: STEP]).reshape(len(windows), -1)
        else:
            features = np.log(self.factors.of(samples).var(axis=1) + 1e-9)
        return features if self.scaler is None else self.scaler.apply(features)


class _Neural(Latent):
    @classmethod
    def train(cls, windows: Floats, options: Latent.Options, context: Context) -> Trained:
        factors, course, held_out = cls._learn(windows, options, context)
        assert course
        weights = Weights(cls.kind, cls.kind, context.channels, RATE, factors.parameters)
        return Trained(weights, course, held_out[:RATE].T, factors.reconstruct(held_out[:RATE]).T)


class Ae(_Neural):
    kind = "ae"


class Vae(_Neural):
    kind = "vae"


class Rbm(_Neural):
    kind = "rbm"


class Ica(Latent):
    kind = "ica"


class Pca(Latent):
    kind = "pca"
