"""EEGFuseNet's encoder half in NumPy, with every batch norm folded into the layer beside it."""

from collections.abc import Mapping

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import expit

from core.arrays import Floats

RATE = SAMPLES = 384
_EPSILON = 1e-5


def _elu(values: Floats) -> Floats:
    return np.asarray(np.maximum(values, 0) + np.expm1(np.minimum(values, 0)))


class _Convolution:
    """Zero-padded, with a matrix for each frequency. Signals are (n_samples, batch, n_maps)."""

    def __init__(self, kernel: Floats, bias: Floats, n_samples: int) -> None:
        """`kernel` is (n_taps, n_in, n_out), in the order of a correlation."""
        half = len(kernel) // 2
        self._circle, self._n_samples, self._bias = n_samples + half, n_samples, bias.astype(np.float32)
        centred = np.roll(np.pad(kernel[::-1], ((0, self._circle - len(kernel)), (0, 0), (0, 0))), -half, axis=0)
        self._response = np.ascontiguousarray(rfft(centred, axis=0), np.complex64)

    def __call__(self, signal: Floats) -> Floats:
        mixed = irfft(rfft(signal, self._circle, axis=0) @ self._response, self._circle, axis=0)
        return np.asarray(mixed[: self._n_samples] + self._bias)


class _BidirectionalGru:
    """Both directions as one wider unit, which halves the number of steps."""

    def __init__(self, parameters: Mapping[str, Floats]) -> None:
        def both(name: str) -> Floats:
            return np.stack([parameters[f"{name}_l0{end}"].reshape(3, 16, -1) for end in ("", "_reverse")], axis=1)

        def side_by_side(weights: Floats) -> Floats:
            return np.einsum("gdoi,de->digeo", weights, np.eye(2, dtype=np.float32)).reshape(32, 96)  # type: ignore[no-any-return]

        self._from_input, self._from_state = side_by_side(both("weight_ih")), side_by_side(both("weight_hh"))
        self._input_bias, self._state_bias = both("bias_ih").ravel(), both("bias_hh").ravel()

    def __call__(self, steps: Floats) -> Floats:
        inputs = np.concatenate([steps, steps[::-1]], axis=-1) @ self._from_input + self._input_bias
        states = np.zeros((len(steps) + 1, steps.shape[1], 32), np.float32)
        for index, driven in enumerate(inputs):
            recalled = states[index] @ self._from_state + self._state_bias
            gates = expit(driven[:, :64] + recalled[:, :64])
            fresh = np.tanh(driven[:, 64:] + gates[:, :32] * recalled[:, 64:])
            states[index + 1] = fresh + gates[:, 32:] * (states[index] - fresh)
        return np.concatenate([states[1:, :, :16], states[:0:-1, :, 16:]], axis=-1)


class Inference:
    def __init__(self, parameters: Mapping[str, Floats]) -> None:
        def part(prefix: str) -> dict[str, Floats]:
            return {name.removeprefix(prefix): value for name, value in parameters.items() if name.startswith(prefix)}

        down, self._middle = part("generator.down."), part("generator.middle.")

        def folded(layer: str, bias: Floats) -> tuple[Floats, Floats]:
            gain = down[f"{layer}_norm.weight"] / np.sqrt(down[f"{layer}_norm.running_var"] + _EPSILON)
            return gain, down[f"{layer}_norm.bias"] + gain * (
                down[f"{layer}.bias"] + bias - down[f"{layer}_norm.running_mean"]
            )

        spatial, pointwise = down["spatial.weight"][..., 0], down["pointwise.weight"][:, :, 0, 0]
        temporal_gain, temporal_shift = folded("temporal", np.zeros(1))
        gain, shift = folded("spatial", spatial.sum(axis=2) @ temporal_shift)
        kernel = np.einsum(
            "ofc,ft->tco", spatial * gain[:, None, None], down["temporal.weight"][:, 0, 0] * temporal_gain[:, None]
        )
        self._first = _Convolution(kernel, shift, SAMPLES)
        gain, shift = folded("pointwise", pointwise @ down["depthwise.bias"])
        self._second = _Convolution(
            np.einsum("oi,it->tio", pointwise * gain[:, None], down["depthwise.weight"][:, 0, 0]), shift, SAMPLES // 4
        )
        self._gru = _BidirectionalGru(part("generator.middle.encoder.")) if "entry.weight" in self._middle else None

    def layers(self, segments: Floats) -> tuple[Floats, Floats, Floats]:
        """For (batch, n_channels, SAMPLES): both convolutions' outputs and the code, each (n_steps, batch, n_maps)."""
        first = self._first(segments.transpose(2, 0, 1))
        second = self._second(_elu(first.reshape(-1, 4, *first.shape[1:]).max(axis=1)))
        steps = _elu(second.reshape(-1, 8, *second.shape[1:]).max(axis=1))
        if self._gru is None:
            return first, second, self._linear("code", steps.transpose(1, 2, 0).reshape(1, len(segments), -1))
        return first, second, self._linear("code", self._gru(_elu(self._linear("entry", steps))))

    def code(self, segments: Floats) -> Floats:
        """The paper's flat code: (batch, 192), or 64 without the recurrent part."""
        return self.layers(segments)[2].swapaxes(0, 1).reshape(len(segments), -1)

    def _linear(self, name: str, values: Floats) -> Floats:
        return np.asarray(values @ self._middle[f"{name}.weight"].T + self._middle[f"{name}.bias"])
