"""EEGFuseNet's encoder half in NumPy, so that a trained network runs without torch.

Every batch norm is folded into the layer beside it, which leaves two convolutions and the layers that give the code.
Signals have time first here: (n_steps, batch, n_maps). Equation numbers are those of Liang 2021.
"""

from collections.abc import Mapping

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import expit

from core.arrays import Floats

RATE = 384  # Hz, of the network's input
SAMPLES = RATE  # in a segment, which is one second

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
