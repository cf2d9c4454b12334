"""EEGFuseNet as an encoder (Liang 2021). Training needs torch; encoding does not."""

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

VARIANTS = "cnn-rnn-gan", "cnn-rnn", "cnn-gan", "cnn"
BATCH = 128


def upsample(windows: Floats) -> Floats:
    """To the network's rate, by padding the cosine transform."""
    return np.asarray(idct(dct(windows, norm="forward"), n=windows.shape[-1] * SAMPLES // RATE, norm="forward"))


def seconds_of(windows: Floats) -> Floats:
    """(n_windows, n_seconds, n_channels, SAMPLES). Seconds overlap where the window is not a whole number of them."""
    length = windows.shape[-1]
    starts = np.linspace(0, length - SAMPLES, -(-length // SAMPLES)).round().astype(int)
    return np.stack([windows[..., start : start + SAMPLES] for start in starts], axis=1)


@dataclass(frozen=True)
class FuseNetEncoder:
    parameters: dict[str, Floats]
    picks: Ints
    gains: Floats  # (n_picks, 1): to unit variance over the calibration
    summary: str
    scaler: Scaler | None

    @dataclass(frozen=True)
    class Options:
        variant: str = field(default=VARIANTS[0], metadata={"choices": VARIANTS})
        summary: str = field(default="layers", metadata={"choices": ("layers", "pooled", "flat")})
        epochs: int = 100
        train: bool = True  # off: the network as initialised, to see what training adds

    @classmethod
    def train(cls, windows: Floats, options: Options, context: Context) -> Trained:
        from core.models.networks import fusenet, loop

        used, held = held_out_split(context.stretch, len(windows))
        gains = channel_gains(windows[used])
        data, held_out = (in_batches(upsample, windows[rows] * gains) for rows in (used, held))
        schedule = loop.Schedule("Training EEGFuseNet", options.epochs * options.train, BATCH)
        make = partial(fusenet.EEGFuseNet, windows.shape[1], options.variant)
        network, course = loop.fit(make, [data], [held_out], schedule, context.training, context.progress)
        example = held_out[len(held_out) // 2, :, :SAMPLES]
        weights = Weights("fusenet", options.variant, context.channels, fusenet_inference.RATE, course.best)
        return Trained(weights, course, example, network.reconstructed(example[None])[0])

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        weights = context.weights_for("fusenet") or cls.train(windows, options, context).weights
        picks = weights.picks(context.channels)
        needed = {
            name: value
            for name, value in weights.parameters.items()
            if name.startswith(("generator.down.", "generator.middle."))
        }
        unscaled = cls(needed, picks, channel_gains(windows)[picks], options.summary, None)
        return replace(unscaled, scaler=Scaler.fit(in_batches(unscaled.encode, windows)))

    @cached_property
    def network(self) -> Inference:
        return Inference(self.parameters)

    def encode(self, windows: Floats) -> Floats:
        seconds = seconds_of(upsample(windows[:, self.picks] * self.gains))
        layers = self.network.layers(seconds.reshape(-1, *seconds.shape[2:]))
        # Each layer as (n_windows, all steps of all its seconds, n_maps).
        first, second, code = (layer.swapaxes(0, 1).reshape(len(windows), -1, layer.shape[-1]) for layer in layers)
        if self.summary == "flat":
            features = code.reshape(*seconds.shape[:2], -1).mean(axis=1)
        else:
            # The code follows the signal's phase. Its level and spread over time do not.
            spreads = [first, second, code] if self.summary == "layers" else [code]
            features = np.concatenate(
                [code.mean(axis=1), *(np.log(part.var(axis=1) + 1e-8) for part in spreads)], axis=1
            )
        return features if self.scaler is None else self.scaler.apply(features)
