"""EEGFuseNet as an encoder (Liang 2021). Training needs torch; encoding does not."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.fft import dct, idct

from core.arrays import Floats, Ints, thinned
from core.models.encoders import Context, fusenet_inference
from core.models.encoders.fusenet_inference import SAMPLES, Inference
from core.models.encoders.scaling import Scaler, channel_gains, in_batches
from core.models.encoders.tangent import FLOOR, diagonals, shrink, tangent_vectors, whitening_of
from core.models.training import Trained, Weights, held_out_split
from core.signal.bandpass import BAND_HZ
from core.signal.montage import positions
from core.signal.resample import RATE
from core.signal.spatial import mapping_onto
from core.signal.spectrum import cosine_frequencies, cosines

VARIANTS = "cnn-rnn-gan", "cnn-rnn", "cnn-gan", "cnn"  # the whole network, then its ablations
BATCH = 128  # windows in a training step, as in the paper
_ENCODING_PARTS = ("generator.down.", "generator.middle.")  # all of the network that a profile needs
_TEMPORAL = "generator.down.temporal.weight"
_USUAL_EPOCHS = 100
_MOST_WINDOWS = 1000  # from which a reference and the features' spread are estimated
_SHARES = 0.1, 0.45, 0.45  # of the variance of `maps`: the deeper layers, the maps' variances, and their covariances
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
    """Describes a window by what EEGFuseNet's layers make of it."""

    parameters: dict[str, Floats]
    picks: Ints  # where the network's channels are among the signal's, unless there is a `mapping`
    gains: Floats  # (n_sites, 1): to unit variance over the calibration
    summary: str  # see `Options`
    scaler: Scaler | None  # None only while fitting
    mapping: Floats | None = None  # (n_sites, n_channels), for a cap that lacks some of the network's sites
    whitening: Floats | None = None  # (n_filters, n_sites, n_sites): the reference of the summary `maps`

    @dataclass(frozen=True)
    class Options:
        """Which network is used, and how its outputs become a vector.

        The summary `flat` is the paper's code, averaged over the window's seconds. `pooled` is the mean and the log
        variance of the code over time. `layers` adds the log variances of both convolutions' outputs. `maps` adds, for
        each temporal filter, the log variance of its map at each site, and the covariance between the sites.
        """

        variant: str = field(default=VARIANTS[0], metadata={"choices": VARIANTS})
        summary: str = field(default="maps", metadata={"choices": ("maps", "layers", "pooled", "flat")})
        epochs: int = 0  # at most; 0 stands for the usual number
        train: bool = True  # off: the network as initialised, to see what training adds
        shipped: bool = True  # off: train on the calibration's own signal, as any other option of training implies

        @property
        def asks_for_training(self) -> bool:
            """Whether anything was chosen that the shipped weights cannot be."""
            return self != type(self)(summary=self.summary)

    @classmethod
    def train(cls, windows: Floats, options: Options, context: Context) -> Trained:
        """Train the network to reconstruct the windows, of which some are held out to decide when to stop."""
        from core.models.networks import fusenet, loop

        used, held = held_out_split(context.stretch, len(windows))
        gains = channel_gains(windows[used])
        data = in_batches(upsample, windows[used] * gains)
        held_out = in_batches(upsample, windows[held] * gains)

        epochs = (options.epochs or _USUAL_EPOCHS) if options.train else 0
        schedule = loop.Schedule("Training EEGFuseNet", epochs, BATCH)
        make = partial(fusenet.EEGFuseNet, windows.shape[1], options.variant)
        network, course = loop.fit(make, [data], [held_out], schedule, context.training, context.progress)

        weights = Weights("fusenet", options.variant, context.channels, fusenet_inference.RATE, course.best)
        example = held_out[len(held_out) // 2, :, :SAMPLES]
        reconstruction = network.reconstructed(example[None])[0]
        return Trained(weights, course, example, reconstruction)

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Take the user's weights, or the shipped ones, or else train some. Then standardise input and features."""
        weights = context.weights_for("fusenet")
        are_sites_known = not np.isnan(positions(context.channels)).any()
        mapping = None
        if weights is None and context.shipped and are_sites_known and not options.asks_for_training:
            weights = context.shipped()
            mapping = mapping_onto(weights.channels, context.channels)
        weights = weights or cls.train(windows, options, context).weights
        picks = weights.picks(context.channels) if mapping is None else np.zeros(0, int)
        parameters = {name: value for name, value in weights.parameters.items() if name.startswith(_ENCODING_PARTS)}

        sample = thinned(windows, _MOST_WINDOWS)
        encoder = cls(parameters, picks, np.ones((1, 1), np.float32), options.summary, None, mapping)
        encoder = replace(encoder, gains=channel_gains(encoder._at_sites(sample))).recentred(sample)
        return replace(encoder, scaler=encoder._fit_scaler(in_batches(encoder.encode, sample)))

    def recentred(self, rest: Floats) -> Self:
        """An encoder that takes the covariances of these windows as its reference, if its summary has any."""
        if self.summary != "maps":
            return self
        covariances = in_batches(self._map_covariances, self._at_sites(thinned(rest, _MOST_WINDOWS)))
        return replace(self, whitening=whitening_of(shrink(covariances.mean(axis=0, dtype=float), FLOOR)))

    @cached_property
    def network(self) -> Inference:
        """The network in the form that runs without torch, built on first use."""
        return Inference(self.parameters)

    def encode(self, windows: Floats) -> Floats:
        """The chosen summary of the network's outputs, standardised: (n_windows, n_features)."""
        signal = self._at_sites(windows)
        features = self._deep_summary(signal)
        if self.whitening is not None:
            covariances = self._map_covariances(signal)
            log_variances = np.log(diagonals(covariances) + _LEAST_VARIANCE).reshape(len(windows), -1)
            tangents = tangent_vectors(shrink(covariances, FLOOR), self.whitening)
            features = np.concatenate([features, log_variances, tangents], axis=1)
        return features if self.scaler is None else self.scaler.apply(features)

    def _at_sites(self, windows: Floats) -> Floats:
        return windows[:, self.picks] if self.mapping is None else np.asarray(self.mapping @ windows)

    def _deep_summary(self, signal: Floats) -> Floats:
        """Summarise the layers from the spatial convolution on, over the seconds of each window."""
        seconds = seconds_of(upsample(signal * self.gains))
        n_windows, n_seconds, n_channels, _ = seconds.shape
        segments = seconds.reshape(-1, n_channels, SAMPLES)
        layers = [_by_window(layer, n_windows) for layer in self.network.layers(segments)]
        code = layers[-1]
        if self.summary == "flat":
            return np.asarray(code.reshape(n_windows, n_seconds, -1).mean(axis=1))
        # The code follows the signal's phase. Its level and spread over time do not.
        summarised = [code] if self.summary == "pooled" else layers
        log_variances = [np.log(layer.var(axis=1) + _LEAST_VARIANCE) for layer in summarised]
        return np.concatenate([code.mean(axis=1), *log_variances], axis=1)

    def _map_covariances(self, signal: Floats) -> Floats:
        """The covariance between the sites' maps of each temporal filter: (n_windows, n_filters, n_sites, n_sites).

        A filter only weighs each frequency's share of the covariance, so its maps need not be made.
        """
        n_samples = signal.shape[-1]
        if n_samples not in self._gains_by_length:
            self._gains_by_length[n_samples] = _power_gains(self.parameters[_TEMPORAL][:, 0, 0], n_samples)
        power_gains = self._gains_by_length[n_samples]  # (n_filters, n_frequencies)
        coefficients = cosines(signal)[..., : power_gains.shape[1]]
        transposed = np.ascontiguousarray(coefficients.swapaxes(1, 2))
        return np.stack([(coefficients * gains) @ transposed for gains in power_gains], axis=1)

    @cached_property
    def _gains_by_length(self) -> dict[int, Floats]:
        """What `_power_gains` gave, by the length of a window."""
        return {}

    def _fit_scaler(self, features: Floats) -> Scaler:
        """Standardise each feature. With `maps`, the three parts then get their shares of the variance."""
        scaler = Scaler.fit(features)
        if self.whitening is None:
            return scaler
        n_filters, n_sites, _ = self.whitening.shape
        n_tangent = n_filters * n_sites * (n_sites + 1) // 2
        scale = scaler.scale.copy()
        scale[-n_tangent:] = 1  # the tangent space has a metric of its own
        parts = np.split(np.arange(len(scale)), [-n_tangent - n_filters * n_sites, -n_tangent])
        for columns, share in zip(parts, _SHARES, strict=True):
            variance = (features[:, columns] * scale[columns]).var(axis=0).sum()
            scale[columns] *= np.sqrt(share / max(variance, _LEAST_VARIANCE))
        return replace(scaler, scale=scale)


def _power_gains(kernels: Floats, n_samples: int) -> Floats:
    """By how much each of (n_filters, n_taps) kernels multiplies the power of each cosine within the pass band."""
    hertz = cosine_frequencies(n_samples)
    tap_times = np.arange(kernels.shape[1]) / fusenet_inference.RATE
    responses = kernels @ np.exp(-2j * np.pi * np.outer(tap_times, hertz[hertz < BAND_HZ[1]]))
    return np.asarray(abs(responses) ** 2, np.float32)
