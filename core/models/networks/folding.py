"""EEGFuseNet's widest layers, computed exactly without their (batch, 16, channels, 384) tensor.

Nothing non-linear lies between the temporal convolution, its batch norm and the spatial convolution. Together they
are one channel-mixing matrix for each frequency, and the batch statistics follow from the input's second moments.
"""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

SAMPLES, TAPS = 384, 193
HALF = TAPS // 2
_CIRCLE = SAMPLES + HALF  # the shortest transform in which nothing wraps into the outputs that are kept


def _spectrum(signal: Tensor) -> Tensor:
    """(a, b, n) to (n_frequencies, a, b)."""
    return torch.fft.rfft(signal, _CIRCLE).permute(2, 0, 1).contiguous()  # type: ignore[no-any-return]


def _signal(spectrum: Tensor) -> Tensor:
    return torch.fft.irfft(spectrum.permute(1, 2, 0), _CIRCLE)  # type: ignore[no-any-return]


class _Mix(torch.autograd.Function):
    """A convolution of (batch, in, SAMPLES) with (in, out, TAPS). Autograd's own rule for rfft is much slower."""

    @staticmethod
    def forward(ctx: Any, signal: Tensor, spectrum: Tensor, kernel: Tensor) -> Tensor:
        response = _spectrum(functional.pad(kernel, (0, _CIRCLE - TAPS)).roll(-HALF, -1))
        ctx.save_for_backward(spectrum, response)
        return _signal(spectrum @ response)[..., :SAMPLES].contiguous()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, None, Tensor | None]:
        spectrum, response = ctx.saved_tensors
        wanted = _spectrum(gradient)
        for_signal = _signal(wanted @ response.mH)[..., :SAMPLES] if ctx.needs_input_grad[0] else None
        for_kernel = _signal(spectrum.mH @ wanted).roll(HALF, -1)[..., :TAPS] if ctx.needs_input_grad[2] else None
        return for_signal, None, for_kernel


class _Gram(torch.autograd.Function):
    """X'X, whose gradient takes one product and not two."""

    @staticmethod
    def forward(ctx: Any, rows: Tensor) -> Tensor:
        ctx.save_for_backward(rows)
        return rows.T @ rows

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return ctx.saved_tensors[0] @ (gradient + gradient.T)  # type: ignore[no-any-return]


_mix: Any = _Mix.apply
_gram: Any = _Gram.apply


class Segments:
    """(batch, n_channels, SAMPLES), with what several networks need of it computed once."""

    def __init__(self, signal: Tensor, origin: "Segments | None" = None) -> None:
        self.signal, self._origin = signal, origin

    def detach(self) -> "Segments":
        return Segments(self.signal.detach(), self)

    @cached_property
    def spectrum(self) -> Tensor:
        return self._origin.spectrum if self._origin else _spectrum(self.signal.detach())

    @cached_property
    def moments(self) -> tuple[Tensor, Tensor]:
        """The mean (TAPS,) and the mean outer product (TAPS, TAPS) of all that a kernel sees as it slides."""
        if self._origin:
            return self._origin.moments[0].detach(), self._origin.moments[1].detach()
        rows = self.signal.reshape(-1, SAMPLES)
        # Row s of `lagged` has the sums of x[s] x[s + lag]; padding and reshaping shears the Gram matrix so.
        sheared = functional.pad(functional.pad(_gram(rows), (0, TAPS)).flatten(), (0, SAMPLES))
        lagged = sheared.view(SAMPLES, SAMPLES + TAPS + 1)[:, :TAPS]
        sums = functional.pad(torch.cat([rows.sum(0)[:, None], lagged], 1).cumsum(0), (0, 0, 1, 0))
        first = torch.arange(TAPS, device=rows.device) - HALF
        seen = (sums[(first + SAMPLES).clamp(max=SAMPLES)] - sums[first.clamp(min=0)]) / rows.numel()
        upper = functional.pad(seen[:, 1:], (0, TAPS + 1)).flatten()[: 2 * TAPS * TAPS].view(TAPS, 2 * TAPS)[:, :TAPS]
        return seen[:, 0], upper + upper.T - torch.diag(upper.diagonal())


def _normalise(
    norm: nn.BatchNorm2d, bias: Tensor, batch: tuple[Tensor, Tensor] | None, count: int
) -> tuple[Tensor, Tensor]:
    """The gain and shift that `norm` applies to a layer's output without its bias, given that output's moments."""
    running_mean, running_variance, n_batches = norm.buffers()
    mean, variance = running_mean, running_variance
    if batch:
        mean, variance = batch[0] + bias, batch[1].clamp(min=0)
        with torch.no_grad():
            running_mean.lerp_(mean, norm.momentum or 0)
            running_variance.lerp_(variance * count / (count - 1), norm.momentum or 0)
            n_batches += 1
    gain = norm.weight * torch.rsqrt(variance + norm.eps)
    return gain, norm.bias + gain * (bias - mean)


def _bias(layer: nn.Conv2d | nn.ConvTranspose2d) -> Tensor:
    assert layer.bias is not None
    return layer.bias


def inward(segments: Segments, temporal: nn.Conv2d, norm: nn.BatchNorm2d, spatial: nn.Conv2d) -> Tensor:
    """`spatial(norm(temporal(x)))`, as (batch, n_maps, SAMPLES)."""
    kernels, mixing, batch = temporal.weight[:, 0, 0], spatial.weight[..., 0], None
    if norm.training:
        mean, products = segments.moments
        batch = kernels @ mean, ((kernels @ products) * kernels).sum(1) - (kernels @ mean) ** 2
    gain, shift = _normalise(norm, _bias(temporal), batch, segments.signal.numel())
    kernel = mixing.permute(2, 0, 1) @ (gain[:, None] * kernels.flip(1))
    mixed: Tensor = _mix(segments.signal, segments.spectrum, kernel)
    return mixed + (_bias(spatial) + mixing.sum(2) @ shift)[:, None]


def outward(maps: Tensor, spatial: nn.ConvTranspose2d, norm: nn.BatchNorm2d, temporal: nn.ConvTranspose2d) -> Tensor:
    """`temporal(norm(spatial(maps)))`, as (batch, n_channels, SAMPLES)."""
    kernels, mixing, batch = temporal.weight[:, 0, 0], spatial.weight[..., 0], None
    count, n_channels = len(maps) * SAMPLES, mixing.shape[2]
    if norm.training:
        products: Tensor = _gram(maps.transpose(1, 2).reshape(count, -1)) / count
        mean = maps.mean((0, 2)) @ mixing.mean(2)
        batch = mean, (torch.tensordot(products, mixing, 1) * mixing).sum((0, 2)) / n_channels - mean**2
    gain, shift = _normalise(norm, _bias(spatial), batch, count * n_channels)
    kernel = mixing.transpose(1, 2) @ (gain[:, None] * kernels)
    # The shift is a constant that ends with the segment, so near the ends fewer taps see it.
    sums, times = functional.pad((shift @ kernels).cumsum(0), (1, 0)), torch.arange(SAMPLES, device=maps.device)
    level = sums[(times + HALF + 1).clamp(max=TAPS)] - sums[(times + HALF + 1 - SAMPLES).clamp(min=0)]
    mixed: Tensor = _mix(maps, _spectrum(maps.detach()), kernel)
    return mixed + (level + _bias(temporal))


def depthwise(maps: Tensor, layer: nn.Conv2d | nn.ConvTranspose2d) -> Tensor:
    """Each map's own convolution, as a product with a banded matrix, which is far quicker at this length."""
    kernels, length = layer.weight[:, 0, 0], maps.shape[-1]
    kernels = kernels.flip(1) if isinstance(layer, nn.ConvTranspose2d) else kernels
    margin = length - 1 - kernels.shape[1] // 2
    banded = functional.pad(kernels, (margin, margin)).unfold(1, length, 1).flip(2)
    return (maps.transpose(0, 1) @ banded).transpose(0, 1) + _bias(layer)[:, None]


def pointwise(maps: Tensor, layer: nn.Conv2d | nn.ConvTranspose2d) -> Tensor:
    weight = layer.weight[:, :, 0, 0]
    return torch.baddbmm(
        _bias(layer)[:, None],
        (weight.T if isinstance(layer, nn.ConvTranspose2d) else weight).expand(len(maps), -1, -1),
        maps,
    )
