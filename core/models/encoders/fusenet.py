"""EEGFuseNet as an encoder (Liang 2021). Training needs torch; encoding does not."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.fft import dct, idct

from core.arrays import Floats, Ints
from core.models.encoders import Context, fusenet_inference
from core.models.encoders.fusenet_inference import SAMPLES, Inference
from core.models.encoders.scaling import Scaler, channel_gains, in_batches
from core.models.training import Trained, Weights, held_out_split
from core.signal.resample import RATE

VARIANTS = "cnn-rnn-gan", "cnn-rnn", "cnn-gan", "cnn"  # the whole network, then its ablations
BATCH = 128  # windows in a training step, as in the paper
_ENCODING_PARTS = ("generator.down.", "generator.middle.")  # all of the network that a profile needs
_LEAST_VARIANCE = 1e-8  # keeps the logarithm of a constant map finite


def upsample(windows: Floats) -> Floats:
    """Resample windows from 128 Hz to the network's 384 Hz, by padding their cosine transform."""
    n_samples = windows.shape[-1] * SAMPLES // RATE
    return np.asarray(idct(dct(windows, norm="forward"), n=n_samples, norm="forward"))


def seconds_of(windows: Floats) -> Floats:
    """Cut upsampled windows into the seconds that the network takes: (n_windows, n_seconds, n_channels, SAMPLES).

    Seconds overlap where the window is not a whole number of them.
    """
    length = windows.shape[-1]
    n_seconds = math.ceil(length / SAMPLES)
    starts = np.linspace(0, length - SAMPLES, n_seconds).round().astype(int)
    return np.stack([windows[..., start : start + SAMPLES] for start in starts], axis=1)


def _by_window(layer: Floats, n_windows: int) -> Floats:
    """Regroup (n_steps, n_windows * n_seconds, n_maps) as (n_windows, all steps of all its seconds, n_maps)."""
    return layer.swapaxes(0, 1).reshape(n_windows, -1, layer.shape[-1])


@dataclass(frozen=True)
class FuseNetEncoder:
    """Describes a window by what EEGFuseNet's layers make of each of its seconds."""

    parameters: dict[str, Floats]
    picks: Ints  # where the network's channels are among the signal's
    gains: Floats  # (n_picks, 1): to unit variance over the calibration
    summary: str  # see `Options`
    scaler: Scaler | None  # None only while fitting

    @dataclass(frozen=True)
    class Options:
        """Which network is trained, for how long, and how its outputs become a vector.

        The summary `flat` is the paper's code, averaged over the window's seconds. `pooled` is the mean and the log
        variance of the code over time. `layers` adds the log variances of both convolutions' outputs.
        """

        variant: str = field(default=VARIANTS[0], metadata={"choices": VARIANTS})
        summary: str = field(default="layers", metadata={"choices": ("layers", "pooled", "flat")})
        epochs: int = 100
        train: bool = True  # off: the network as initialised, to see what training adds

    @classmethod
    def train(cls, windows: Floats, options: Options, context: Context) -> Trained:
        """Train the network to reconstruct the windows, of which some are held out to decide when to stop."""
        from core.models.networks import fusenet, loop

        used, held = held_out_split(context.stretch, len(windows))
        gains = channel_gains(windows[used])
        data = in_batches(upsample, windows[used] * gains)
        held_out = in_batches(upsample, windows[held] * gains)

        epochs = options.epochs if options.train else 0
        schedule = loop.Schedule("Training EEGFuseNet", epochs, BATCH)
        make = partial(fusenet.EEGFuseNet, windows.shape[1], options.variant)
        network, course = loop.fit(make, [data], [held_out], schedule, context.training, context.progress)

        weights = Weights("fusenet", options.variant, context.channels, fusenet_inference.RATE, course.best)
        example = held_out[len(held_out) // 2, :, :SAMPLES]
        reconstruction = network.reconstructed(example[None])[0]
        return Trained(weights, course, example, reconstruction)

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Take the context's weights, or else train some, and standardise the network's input and its features."""
        weights = context.weights_for("fusenet") or cls.train(windows, options, context).weights
        picks = weights.picks(context.channels)
        parameters = {name: value for name, value in weights.parameters.items() if name.startswith(_ENCODING_PARTS)}
        unscaled = cls(parameters, picks, channel_gains(windows)[picks], options.summary, scaler=None)
        return replace(unscaled, scaler=Scaler.fit(in_batches(unscaled.encode, windows)))

    @cached_property
    def network(self) -> Inference:
        """The network in the form that runs without torch, built on first use."""
        return Inference(self.parameters)

    def encode(self, windows: Floats) -> Floats:
        """The chosen summary of the network's outputs, standardised: (n_windows, n_features)."""
        seconds = seconds_of(upsample(windows[:, self.picks] * self.gains))
        n_windows, n_seconds, n_channels, _ = seconds.shape
        segments = seconds.reshape(-1, n_channels, SAMPLES)
        layers = [_by_window(layer, n_windows) for layer in self.network.layers(segments)]
        code = layers[-1]
        if self.summary == "flat":
            features = code.reshape(n_windows, n_seconds, -1).mean(axis=1)
        else:
            # The code follows the signal's phase. Its level and spread over time do not.
            summarised = layers if self.summary == "layers" else [code]
            log_variances = [np.log(layer.var(axis=1) + _LEAST_VARIANCE) for layer in summarised]
            features = np.concatenate([code.mean(axis=1), *log_variances], axis=1)
        return features if self.scaler is None else self.scaler.apply(features)
