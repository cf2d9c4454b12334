"""EEGFuseNet's widest layers, computed exactly without their (batch, 16, channels, 384) tensor.

Nothing non-linear lies between the temporal convolution, its batch norm and the spatial convolution. Together they
are one channel-mixing matrix for each frequency, and the batch statistics follow from the input's second moments.

Each function takes the torch layers that hold the parameters, and gives what calling those layers would give.
"""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

SAMPLES = 384  # in a segment, which is one second
TAPS = 193  # of a temporal kernel, which spans half a second
HALF = TAPS // 2  # taps on each side of the centre, and so the padding at each end of a segment
_FFT_LENGTH = SAMPLES + HALF  # the shortest transform in which nothing wraps into the outputs that are kept


def _spectrum(signal: Tensor) -> Tensor:
    """Transform (a, b, n_samples) to (n_frequencies, a, b), so that each frequency is a matrix."""
    return torch.fft.rfft(signal, _FFT_LENGTH).permute(2, 0, 1).contiguous()  # type: ignore[no-any-return]


def _signal(spectrum: Tensor) -> Tensor:
    """Transform (n_frequencies, a, b) back to (a, b, _FFT_LENGTH)."""
    return torch.fft.irfft(spectrum.permute(1, 2, 0), _FFT_LENGTH)  # type: ignore[no-any-return]


class _Convolve(torch.autograd.Function):
    """Convolves a signal (batch, n_in, SAMPLES) with a kernel (n_in, n_out, TAPS), by one product a frequency.

    The gradient is written out because autograd's own rule for rfft is much slower. The result is computed from
    `spectrum`, the signal's transform; `signal` is passed only to receive its gradient.
    """

    @staticmethod
    def forward(ctx: Any, signal: Tensor, spectrum: Tensor, kernel: Tensor) -> Tensor:
        """The zero-padded convolution, (batch, n_out, SAMPLES)."""
        centred = functional.pad(kernel, (0, _FFT_LENGTH - TAPS)).roll(-HALF, -1)  # the middle tap at time 0
        response = _spectrum(centred)  # (n_frequencies, n_in, n_out)
        ctx.save_for_backward(spectrum, response)
        return _signal(spectrum @ response)[..., :SAMPLES].contiguous()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, None, Tensor | None]:
        """Each factor's gradient is the output's gradient correlated with the other factor."""
        spectrum, response = ctx.saved_tensors
        gradient_spectrum = _spectrum(gradient)
        for_signal = for_kernel = None
        if ctx.needs_input_grad[0]:
            for_signal = _signal(gradient_spectrum @ response.mH)[..., :SAMPLES]
        if ctx.needs_input_grad[2]:
            for_kernel = _signal(spectrum.mH @ gradient_spectrum).roll(HALF, -1)[..., :TAPS]
        return for_signal, None, for_kernel


class _Gram(torch.autograd.Function):
    """The Gram matrix X'X, with a gradient that takes one product where autograd's takes two."""

    @staticmethod
    def forward(ctx: Any, rows: Tensor) -> Tensor:
        ctx.save_for_backward(rows)
        return rows.T @ rows

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return ctx.saved_tensors[0] @ (gradient + gradient.T)  # type: ignore[no-any-return]


_convolve: Any = _Convolve.apply
_gram: Any = _Gram.apply


def _by_lag(gram: Tensor) -> Tensor:
    """Shear (SAMPLES, SAMPLES) to (SAMPLES, TAPS), so that [s, lag] is gram[s, s + lag], or zero past the end."""
    width = SAMPLES + TAPS
    flat = functional.pad(gram, (0, TAPS)).flatten()
    # Read back in rows that are one longer, each row starts one column later than the last.
    sheared = functional.pad(flat, (0, SAMPLES)).view(SAMPLES, width + 1)
    return sheared[:, :TAPS]


def _upper_triangle(by_lag: Tensor) -> Tensor:
    """Shear (TAPS, TAPS) the other way, so that [t, t + lag] is by_lag[t, lag], with zeros below the diagonal."""
    width = 2 * TAPS
    flat = functional.pad(by_lag, (0, TAPS + 1)).flatten()
    # Read back in rows that are one shorter, each row moves one column further right than the last.
    sheared = flat[: TAPS * width].view(TAPS, width)
    return sheared[:, :TAPS]


def _tap_moments(signal: Tensor) -> tuple[Tensor, Tensor]:
    """Compute `Segments.moments` from the time-by-time Gram matrix, without sliding anything."""
    rows = signal.reshape(-1, SAMPLES)  # (batch * n_channels, SAMPLES)

    # For each time s, summed over the rows: x[s] in column 0, then x[s] x[s + lag] for each lag.
    lagged = _by_lag(_gram(rows))
    by_time = torch.cat([rows.sum(0)[:, None], lagged], 1)  # (SAMPLES, 1 + TAPS)
    sums_before = functional.pad(by_time.cumsum(0), (0, 0, 1, 0))  # row s sums the times before s

    # A tap passes over SAMPLES successive times. Those outside the segment are padding, and add nothing.
    first_time = torch.arange(TAPS, device=rows.device) - HALF
    start = first_time.clamp(min=0)
    stop = (first_time + SAMPLES).clamp(max=SAMPLES)
    by_tap = (sums_before[stop] - sums_before[start]) / rows.numel()  # (TAPS, 1 + TAPS)

    upper = _upper_triangle(by_tap[:, 1:])
    mean = by_tap[:, 0]
    products = upper + upper.T - torch.diag(upper.diagonal())
    return mean, products


class Segments:
    """A batch of EEG, (batch, n_channels, SAMPLES), with what several networks need of it computed only once.

    `origin` is a batch of the same values, whose spectrum and moments are borrowed.
    """

    def __init__(self, signal: Tensor, origin: "Segments | None" = None) -> None:
        self.signal = signal
        self._origin = origin

    def detach(self) -> "Segments":
        """The same batch and its shared results, cut off from the gradient."""
        return Segments(self.signal.detach(), self)

    @cached_property
    def spectrum(self) -> Tensor:
        """The signal's Fourier transform, (n_frequencies, batch, n_channels). It carries no gradient."""
        return self._origin.spectrum if self._origin else _spectrum(self.signal.detach())

    @cached_property
    def moments(self) -> tuple[Tensor, Tensor]:
        """The statistics from which any temporal kernel's output mean and variance follow.

        They are the mean (TAPS,) and the mean outer product (TAPS, TAPS) of all that a kernel sees as it slides.
        """
        if self._origin:
            mean, products = self._origin.moments
            return mean.detach(), products.detach()
        return _tap_moments(self.signal)


def _gain_and_shift(
    norm: nn.BatchNorm2d, bias: Tensor, batch_statistics: tuple[Tensor, Tensor] | None, n_values: int
) -> tuple[Tensor, Tensor]:
    """Reduce a layer's bias and the batch norm after it to `gain * output + shift`, with one of each a map.

    In training, `batch_statistics` are the mean and variance of the layer's output without its bias, over `n_values`
    values a map, and the norm's running statistics are updated as torch would. Otherwise those are used.
    """
    running_mean, running_variance, n_batches = norm.buffers()
    if batch_statistics:
        mean, variance = batch_statistics
        mean = mean + bias
        variance = variance.clamp(min=0)  # rounding can take it below zero
        with torch.no_grad():
            momentum = norm.momentum or 0
            unbiased_variance = variance * n_values / (n_values - 1)
            running_mean.lerp_(mean, momentum)
            running_variance.lerp_(unbiased_variance, momentum)
            n_batches += 1
    else:
        mean = running_mean
        variance = running_variance
    gain = norm.weight * torch.rsqrt(variance + norm.eps)
    shift = norm.bias + gain * (bias - mean)
    return gain, shift


def _bias(layer: nn.Conv2d | nn.ConvTranspose2d) -> Tensor:
    """The layer's bias, which torch types as optional."""
    assert layer.bias is not None
    return layer.bias


def inward(segments: Segments, temporal: nn.Conv2d, norm: nn.BatchNorm2d, spatial: nn.Conv2d) -> Tensor:
    """The first three layers, from EEG to feature maps: `spatial(norm(temporal(x)))`, as (batch, n_maps, SAMPLES)."""
    filters = temporal.weight[:, 0, 0]  # (n_filters, TAPS)
    mixing = spatial.weight[..., 0]  # (n_maps, n_filters, n_channels)

    batch_statistics = None
    if norm.training:
        # For taps of mean m and mean outer product P, a filter k gives a mean of k'm and a mean square of k'Pk.
        tap_mean, tap_products = segments.moments
        mean = filters @ tap_mean
        mean_square = ((filters @ tap_products) * filters).sum(1)
        variance = mean_square - (filters @ tap_mean) ** 2  # reusing `mean` would round the gradient differently
        batch_statistics = mean, variance
    gain, shift = _gain_and_shift(norm, _bias(temporal), batch_statistics, segments.signal.numel())

    # One kernel for all three layers, (n_channels, n_maps, TAPS). It is flipped because Conv2d correlates.
    kernel = mixing.permute(2, 0, 1) @ (gain[:, None] * filters.flip(1))
    convolved: Tensor = _convolve(segments.signal, segments.spectrum, kernel)
    offset = _bias(spatial) + mixing.sum(2) @ shift  # (n_maps,)
    return convolved + offset[:, None]


def _response_to_constant(taps: Tensor) -> Tensor:
    """Convolve a segment of ones with (TAPS,), giving (SAMPLES,). Near the segment's ends fewer taps see it."""
    sums_before = functional.pad(taps.cumsum(0), (1, 0))
    times = torch.arange(SAMPLES, device=taps.device)
    start = (times + HALF + 1 - SAMPLES).clamp(min=0)
    stop = (times + HALF + 1).clamp(max=TAPS)
    return sums_before[stop] - sums_before[start]


def outward(maps: Tensor, spatial: nn.ConvTranspose2d, norm: nn.BatchNorm2d, temporal: nn.ConvTranspose2d) -> Tensor:
    """The last three layers, from feature maps to EEG: `temporal(norm(spatial(maps)))`.

    Takes (batch, n_maps, SAMPLES) and gives (batch, n_channels, SAMPLES).
    """
    filters = temporal.weight[:, 0, 0]  # (n_filters, TAPS)
    mixing = spatial.weight[..., 0]  # (n_maps, n_filters, n_channels)
    n_times = len(maps) * SAMPLES
    n_channels = mixing.shape[2]

    batch_statistics = None
    if norm.training:
        # As in `inward`, with the moments taken across maps, and the results averaged over the channels.
        map_products: Tensor = _gram(maps.transpose(1, 2).reshape(n_times, -1)) / n_times  # (n_maps, n_maps)
        mean = maps.mean((0, 2)) @ mixing.mean(2)
        mean_square = (torch.tensordot(map_products, mixing, 1) * mixing).sum((0, 2)) / n_channels
        variance = mean_square - mean**2
        batch_statistics = mean, variance
    gain, shift = _gain_and_shift(norm, _bias(spatial), batch_statistics, n_times * n_channels)

    kernel = mixing.transpose(1, 2) @ (gain[:, None] * filters)  # (n_maps, n_channels, TAPS)
    filtered_shift = _response_to_constant(shift @ filters)
    convolved: Tensor = _convolve(maps, _spectrum(maps.detach()), kernel)
    offset = filtered_shift + _bias(temporal)  # (SAMPLES,)
    return convolved + offset


def depthwise(maps: Tensor, layer: nn.Conv2d | nn.ConvTranspose2d) -> Tensor:
    """Convolve each map of (batch, n_maps, length) with its own kernel.

    It is done as a product with a banded matrix, which is far quicker at this length.
    """
    kernels = layer.weight[:, 0, 0]  # (n_maps, n_taps)
    if isinstance(layer, nn.ConvTranspose2d):
        kernels = kernels.flip(1)
    length = maps.shape[-1]
    margin = length - 1 - kernels.shape[1] // 2
    padded = functional.pad(kernels, (margin, margin))  # (n_maps, 2 * length - 1): a weight for every lag
    banded = padded.unfold(1, length, 1).flip(2)  # (n_maps, time in, time out)
    convolved = maps.transpose(0, 1) @ banded  # (n_maps, batch, length)
    return convolved.transpose(0, 1) + _bias(layer)[:, None]


def pointwise(maps: Tensor, layer: nn.Conv2d | nn.ConvTranspose2d) -> Tensor:
    """Mix the maps at each time, as a 1x1 convolution does: (batch, n_in, length) to (batch, n_out, length)."""
    weight = layer.weight[:, :, 0, 0]
    bias = _bias(layer)[:, None]
    if isinstance(layer, nn.ConvTranspose2d):
        weight = weight.T  # a transposed layer keeps it as (n_in, n_out)
    return torch.baddbmm(bias, weight.expand(len(maps), -1, -1), maps)
