"""EEGFuseNet and its three ablations (Liang 2021, Tables 1 to 3).

The layers are the paper's and hold the parameters; `folding` computes them.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from core.models.networks.folding import HALF, SAMPLES, TAPS, Segments, depthwise, inward, outward, pointwise
from core.models.networks.loop import Task, descend

STEPS = 12  # in time, after both poolings
RECONSTRUCTION_WEIGHT = 100.0  # lambda of Eq. 5, which the paper does not give
_DROPOUT = 0.25


def _norm(maps: Tensor, norm: nn.BatchNorm2d) -> Tensor:
    result: Tensor = norm(maps.contiguous()[:, :, None])[:, :, 0]
    return result


def _pool(maps: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """ELU rises, so pooling may go first, and ELU has less to do."""
    pooled, indices = maps.reshape(*maps.shape[:2], -1, size).max(3, keepdim=True)
    return functional.elu(pooled[..., 0]), indices


def _unpool(maps: Tensor, indices: Tensor, size: int) -> Tensor:
    return maps.new_zeros((*maps.shape, size)).scatter_(3, indices, maps[..., None]).flatten(2)


class Convolutions(nn.Module):
    """The front of the generator (width 16) and of the discriminator (width 8)."""

    def __init__(self, n_channels: int, width: int) -> None:
        super().__init__()
        self.temporal, self.temporal_norm = nn.Conv2d(1, width, (1, TAPS), padding=(0, HALF)), nn.BatchNorm2d(width)
        self.spatial, self.spatial_norm = nn.Conv2d(width, 2 * width, (n_channels, 1)), nn.BatchNorm2d(2 * width)
        self.depthwise = nn.Conv2d(2 * width, 2 * width, (1, 49), padding=(0, 24), groups=2 * width)
        self.pointwise, self.pointwise_norm = nn.Conv2d(2 * width, width, 1), nn.BatchNorm2d(width)
        self.dropout = nn.Dropout(_DROPOUT)

    def forward(self, segments: Segments) -> tuple[Tensor, Tensor, Tensor]:
        """(batch, width, STEPS), and where the two poolings found their maxima."""
        maps, fine = _pool(
            _norm(inward(segments, self.temporal, self.temporal_norm, self.spatial), self.spatial_norm), 4
        )
        maps = pointwise(depthwise(self.dropout(maps), self.depthwise), self.pointwise)
        maps, coarse = _pool(_norm(maps, self.pointwise_norm), 8)
        return maps, fine, coarse


class Deconvolutions(nn.Module):
    def __init__(self, n_channels: int) -> None:
        super().__init__()
        self.pointwise = nn.ConvTranspose2d(16, 32, 1)
        self.depthwise, self.depthwise_norm = (
            nn.ConvTranspose2d(32, 32, (1, 49), padding=(0, 24), groups=32),
            nn.BatchNorm2d(32),
        )
        self.dropout = nn.Dropout(_DROPOUT)
        self.spatial, self.spatial_norm = nn.ConvTranspose2d(32, 16, (n_channels, 1)), nn.BatchNorm2d(16)
        self.temporal = nn.ConvTranspose2d(16, 1, (1, TAPS), padding=(0, HALF))

    def forward(self, maps: Tensor, fine: Tensor, coarse: Tensor) -> Tensor:
        maps = _norm(
            depthwise(pointwise(_unpool(maps, coarse, 8), self.pointwise), self.depthwise), self.depthwise_norm
        )
        return outward(
            _unpool(functional.elu(self.dropout(maps)), fine, 4), self.spatial, self.spatial_norm, self.temporal
        )


class Recurrent(nn.Module):
    """Between the convolutions: a code of 16 values for each of the 12 steps."""

    def __init__(self) -> None:
        super().__init__()
        self.entry, self.encoder, self.code = (
            nn.Linear(16, 16),
            nn.GRU(16, 16, batch_first=True, bidirectional=True),
            nn.Linear(32, 16),
        )
        self.expansion, self.decoder, self.exit = (
            nn.Linear(16, 32),
            nn.GRU(32, 16, batch_first=True, bidirectional=True),
            nn.Linear(32, 16),
        )

    def forward(self, maps: Tensor) -> tuple[Tensor, Tensor]:
        code = self.code(self.encoder(functional.elu(self.entry(maps.transpose(1, 2))))[0])
        return code.flatten(1), functional.elu(self.exit(self.decoder(self.expansion(code))[0])).transpose(1, 2)


class Dense(nn.Module):
    """The same place in the ablations without a recurrent part: a code of 64 values."""

    def __init__(self) -> None:
        super().__init__()
        self.code, self.expansion = nn.Linear(16 * STEPS, 64), nn.Linear(64, 16 * STEPS)

    def forward(self, maps: Tensor) -> tuple[Tensor, Tensor]:
        code = self.code(maps.flatten(1))
        return code, self.expansion(code).view(maps.shape)


class Generator(nn.Module):
    def __init__(self, n_channels: int, recurrent: bool) -> None:
        super().__init__()
        self.down, self.middle, self.up = (
            Convolutions(n_channels, 16),
            Recurrent() if recurrent else Dense(),
            Deconvolutions(n_channels),
        )

    def forward(self, segments: Segments) -> tuple[Tensor, Tensor]:
        """The reconstruction and the code."""
        maps, fine, coarse = self.down(segments)
        code, maps = self.middle(maps)
        return self.up(maps, fine, coarse), code


class Discriminator(nn.Module):
    def __init__(self, n_channels: int) -> None:
        super().__init__()
        self.down, self.verdict = Convolutions(n_channels, 8), nn.Linear(8 * STEPS, 1)

    def forward(self, segments: Segments) -> Tensor:
        """The log-odds of being real; the loss applies the sigmoid."""
        logits: Tensor = self.verdict(self.down(segments)[0].flatten(1))
        return logits


class EEGFuseNet(Task):
    """`variant` is cnn, cnn-gan, cnn-rnn or cnn-rnn-gan. A batch is (batch, n_channels, at least SAMPLES)."""

    def __init__(self, n_channels: int, variant: str) -> None:
        super().__init__()
        self.generator = Generator(n_channels, "rnn" in variant)
        self.discriminator = Discriminator(n_channels) if "gan" in variant else None
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d) and layer.bias is not None:
                nn.init.xavier_uniform_(layer.weight)
                nn.init.zeros_(layer.bias)
        parts = [(self.generator, 1e-3), *([(self.discriminator, 2e-4)] if self.discriminator else [])]
        self.optimisers = [
            torch.optim.Adam(part.parameters(), rate, (0.9, 0.999), foreach=True) for part, rate in parts
        ]

    def loss(self, *batch: Tensor) -> Tensor:
        real = Segments(batch[0][..., :SAMPLES].contiguous())
        return functional.mse_loss(self.generator(real)[0], real.signal)

    def step(self, epoch: int, *batch: Tensor) -> Tensor:
        """A longer window is cropped at random, so that short recordings give more than one view of each second."""
        start = int(torch.randint(batch[0].shape[-1] - SAMPLES + 1, ()))
        real = Segments(batch[0][..., start : start + SAMPLES].contiguous())
        fake = Segments(self.generator(real)[0])
        loss = error = functional.mse_loss(fake.signal, real.signal)
        if judge := self.discriminator:
            descend(
                self.optimisers[1],
                functional.softplus(-judge(real)).mean() + functional.softplus(judge(fake.detach())).mean(),
            )
            loss = RECONSTRUCTION_WEIGHT * error + functional.softplus(-judge(fake)).mean()
        descend(self.optimisers[0], loss)
        return error.detach()

    def reconstruct(self, batch: Tensor) -> Tensor:
        reconstruction: Tensor = self.generator(Segments(batch[..., :SAMPLES].contiguous()))[0]
        return reconstruction
