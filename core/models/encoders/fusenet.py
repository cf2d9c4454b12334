"""EEGFuseNet as an encoder (Liang 2021). Training needs torch; encoding runs the network's first half in NumPy.

`Inference` folds every batch norm into the layer beside it, which leaves two convolutions and the layers that give the
code. Its signals have time first: (n_steps, batch, n_maps). Equation numbers are those of Liang 2021.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.fft import dct, idct, irfft, rfft
from scipy.special import expit

from core.arrays import Floats, Ints, thinned
from core.models.encoders import Context, Scaler, channel_gains, in_batches
from core.models.encoders.covariance import FLOOR, diagonals, shrink, tangent_vectors, whitening_of
from core.models.training import Trained, Weights, held_out_split
from core.signal.cleaning import mapping_onto
from core.signal.filters import BAND_HZ, RATE
from core.signal.montage import positions
from core.signal.spectrum import cosine_frequencies, cosines

NETWORK_RATE = 384  # Hz, of the network's input
SAMPLES = NETWORK_RATE  # in a segment, which is one second

# These repeat `core.models.networks.fusenet`, which cannot be imported without torch.
_FINE_POOL = 4  # times merged by the first pooling
_COARSE_POOL = 8  # and by the second
_NORM_EPSILON = 1e-5  # torch's default for batch norm
_GRU_UNITS = 16  # in each direction, and also the number of inputs

# A GRU's three parts in torch's order, as columns of `_BidirectionalGru`'s matrices.
_GRU_WIDTH = 2 * _GRU_UNITS
_RESET = slice(0, _GRU_WIDTH)
_UPDATE = slice(_GRU_WIDTH, 2 * _GRU_WIDTH)
_CANDIDATE = slice(2 * _GRU_WIDTH, 3 * _GRU_WIDTH)
_BOTH_GATES = slice(0, 2 * _GRU_WIDTH)

VARIANTS = "cnn-rnn-gan", "cnn-rnn", "cnn-gan", "cnn"  # the whole network, then its ablations
BATCH = 128  # windows in a training step, as in the paper
_ENCODING_PARTS = ("generator.down.", "generator.middle.")  # all of the network that a profile needs
_TEMPORAL = "generator.down.temporal.weight"
_USUAL_EPOCHS = 100
_MOST_WINDOWS = 1000  # from which a reference and the features' spread are estimated
_SHARES = 0.1, 0.45, 0.45  # of the variance of `maps`: the deeper layers, the maps' variances, and their covariances
_LEAST_VARIANCE = 1e-8  # keeps the logarithm of a constant map finite


def _elu(values: Floats) -> Floats:
    return np.asarray(np.maximum(values, 0) + np.expm1(np.minimum(values, 0)))


def _max_pool(maps: Floats, size: int) -> Floats:
    """Keep the largest of every `size` successive steps."""
    return np.asarray(maps.reshape(-1, size, *maps.shape[1:]).max(axis=1))


def _under(prefix: str, parameters: Mapping[str, Floats]) -> dict[str, Floats]:
    """The parameters of one part of the network, with that part's prefix taken off their names."""
    return {name.removeprefix(prefix): value for name, value in parameters.items() if name.startswith(prefix)}


class _Convolution:
    """A zero-padded convolution over time, computed as one matrix product for each frequency."""

    def __init__(self, kernel: Floats, bias: Floats, n_samples: int) -> None:
        """`kernel` is (n_taps, n_in, n_out), with its taps in the order of a correlation, as torch has them."""
        half = len(kernel) // 2
        self._n_samples = n_samples
        self._fft_length = n_samples + half  # the shortest in which nothing wraps into the outputs that are kept
        self._bias = bias.astype(np.float32)
        padded = np.pad(kernel[::-1], ((0, self._fft_length - len(kernel)), (0, 0), (0, 0)))
        centred = np.roll(padded, -half, axis=0)  # the middle tap at time 0
        self._response = np.ascontiguousarray(rfft(centred, axis=0), np.complex64)  # (n_frequencies, n_in, n_out)

    def __call__(self, signal: Floats) -> Floats:
        """Convolve (n_samples, batch, n_in) to (n_samples, batch, n_out)."""
        spectrum = rfft(signal, self._fft_length, axis=0) @ self._response
        convolved = irfft(spectrum, self._fft_length, axis=0)
        return np.asarray(convolved[: self._n_samples] + self._bias)


def _gain_and_shift(parameters: Mapping[str, Floats], layer: str, carried_bias: Floats) -> tuple[Floats, Floats]:
    """Reduce a layer's bias and the batch norm after it to `gain * output + shift`, with one of each a map.

    `carried_bias` is what the constants of earlier layers add to this layer's output.
    """
    norm = _under(f"{layer}_norm.", parameters)
    bias = parameters[f"{layer}.bias"] + carried_bias
    gain = norm["weight"] / np.sqrt(norm["running_var"] + _NORM_EPSILON)
    shift = norm["bias"] + gain * (bias - norm["running_mean"])
    return gain, shift


def _fold_temporal_and_spatial(parameters: Mapping[str, Floats]) -> _Convolution:
    """The temporal convolution, the spatial one and their two batch norms, as one convolution."""
    temporal = parameters["temporal.weight"][:, 0, 0]  # (n_filters, n_taps)
    spatial = parameters["spatial.weight"][..., 0]  # (n_out, n_filters, n_channels)
    temporal_gain, temporal_shift = _gain_and_shift(parameters, "temporal", np.zeros(1))
    spatial_gain, shift = _gain_and_shift(parameters, "spatial", spatial.sum(axis=2) @ temporal_shift)
    kernel = np.einsum("ofc,ft->tco", spatial * spatial_gain[:, None, None], temporal * temporal_gain[:, None])
    return _Convolution(kernel, shift, SAMPLES)


def _fold_depthwise_and_pointwise(parameters: Mapping[str, Floats]) -> _Convolution:
    """The depthwise convolution, the pointwise one and the batch norm after them, as one convolution."""
    depthwise = parameters["depthwise.weight"][:, 0, 0]  # (n_in, n_taps)
    pointwise = parameters["pointwise.weight"][:, :, 0, 0]  # (n_out, n_in)
    gain, shift = _gain_and_shift(parameters, "pointwise", pointwise @ parameters["depthwise.bias"])
    kernel = np.einsum("oi,it->tio", pointwise * gain[:, None], depthwise)
    return _Convolution(kernel, shift, SAMPLES // _FINE_POOL)


def _both_directions(parameters: Mapping[str, Floats], name: str) -> Floats:
    """A GRU's forward and backward parameter together, as (3 parts, 2 directions, n_out, n_in or 1)."""
    forward = parameters[f"{name}_l0"].reshape(3, _GRU_UNITS, -1)
    backward = parameters[f"{name}_l0_reverse"].reshape(3, _GRU_UNITS, -1)
    return np.stack([forward, backward], axis=1)


def _side_by_side(weights: Floats) -> Floats:
    """Lay out the weights from `_both_directions` as one matrix, in which neither direction feeds the other."""
    same_direction = np.eye(2, dtype=np.float32)
    blocks = np.einsum("gdoi,de->digeo", weights, same_direction)  # (direction, n_in) by (part, direction, n_out)
    return np.asarray(blocks.reshape(_GRU_WIDTH, 3 * _GRU_WIDTH))


class _BidirectionalGru:
    """A bidirectional GRU that runs both directions as one wider unit, which halves the number of steps.

    It is torch's form of Eqs. 6 to 9: the reset gate acts after the state's matrix, and the update gate is the share
    of the old state that is kept.
    """

    def __init__(self, parameters: Mapping[str, Floats]) -> None:
        self._input_weights = _side_by_side(_both_directions(parameters, "weight_ih"))
        self._state_weights = _side_by_side(_both_directions(parameters, "weight_hh"))
        self._input_bias = _both_directions(parameters, "bias_ih").ravel()
        self._state_bias = _both_directions(parameters, "bias_hh").ravel()

    def __call__(self, steps: Floats) -> Floats:
        """The forward and backward states at each of (n_steps, batch, 16), as (n_steps, batch, 32)."""
        both_ways = np.concatenate([steps, steps[::-1]], axis=-1)
        from_inputs = both_ways @ self._input_weights + self._input_bias
        states = np.zeros((len(steps) + 1, steps.shape[1], _GRU_WIDTH), np.float32)  # the first is the starting state
        for index, from_input in enumerate(from_inputs):
            state = states[index]
            from_state = state @ self._state_weights + self._state_bias
            gates = expit(from_input[:, _BOTH_GATES] + from_state[:, _BOTH_GATES])  # Eqs. 6 and 7
            candidate = np.tanh(from_input[:, _CANDIDATE] + gates[:, _RESET] * from_state[:, _CANDIDATE])  # Eq. 8
            states[index + 1] = candidate + gates[:, _UPDATE] * (state - candidate)  # Eq. 9
        forward = states[1:, :, :_GRU_UNITS]
        backward = states[:0:-1, :, _GRU_UNITS:]  # in the order of time again
        return np.concatenate([forward, backward], axis=-1)  # Eq. 10


class Inference:
    """A trained EEGFuseNet of any variant, from EEG as far as the code. `parameters` are named as torch names them."""

    def __init__(self, parameters: Mapping[str, Floats]) -> None:
        convolutions = _under("generator.down.", parameters)
        self._first_convolution = _fold_temporal_and_spatial(convolutions)
        self._second_convolution = _fold_depthwise_and_pointwise(convolutions)
        self._bottleneck = _under("generator.middle.", parameters)
        is_recurrent = "entry.weight" in self._bottleneck
        self._gru = _BidirectionalGru(_under("encoder.", self._bottleneck)) if is_recurrent else None

    def layers(self, segments: Floats) -> tuple[Floats, Floats, Floats]:
        """Run the network on (batch, n_channels, SAMPLES), and give both convolutions' outputs and the code.

        Each is (n_steps, batch, n_maps). Without the recurrent part, the code has a single step.
        """
        first = self._first_convolution(segments.transpose(2, 0, 1))  # (384, batch, 32)
        pooled = _elu(_max_pool(first, _FINE_POOL))
        second = self._second_convolution(pooled)  # (96, batch, 16)
        steps = _elu(_max_pool(second, _COARSE_POOL))  # (12, batch, 16)
        if self._gru is None:
            features = steps.transpose(1, 2, 0).reshape(1, len(segments), -1)  # map by map, as torch flattens them
        else:
            features = self._gru(_elu(self._linear("entry", steps)))
        return first, second, self._linear("code", features)

    def code(self, segments: Floats) -> Floats:
        """The paper's flat code of each segment (Eq. 11): (batch, 192), or (batch, 64) without the recurrent part."""
        _, _, code = self.layers(segments)
        return code.swapaxes(0, 1).reshape(len(segments), -1)

    def _linear(self, name: str, values: Floats) -> Floats:
        """Apply the bottleneck's linear layer of this name."""
        return np.asarray(values @ self._bottleneck[f"{name}.weight"].T + self._bottleneck[f"{name}.bias"])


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

        weights = Weights("fusenet", options.variant, context.channels, NETWORK_RATE, course.best)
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
    tap_times = np.arange(kernels.shape[1]) / NETWORK_RATE
    responses = kernels @ np.exp(-2j * np.pi * np.outer(tap_times, hertz[hertz < BAND_HZ[1]]))
    return np.asarray(abs(responses) ** 2, np.float32)
