"""EEGFuseNet and its three ablations (Liang 2021, Tables 1 to 3).

The layers are the paper's and hold the parameters; `folding` computes them. The layers' names are stored in weights
files, and the order in which they are created decides their seeded starting values.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from core.models.networks.folding import HALF, SAMPLES, TAPS, Segments, depthwise, inward, outward, pointwise
from core.models.networks.loop import Task, descend

_FINE_POOL = 4  # times merged by the first pooling
_COARSE_POOL = 8  # and by the second
STEPS = SAMPLES // (_FINE_POOL * _COARSE_POOL)  # the 12 times that are left
_DEPTHWISE_TAPS = 49
_DEPTHWISE_PADDING = _DEPTHWISE_TAPS // 2
_DROPOUT = 0.25

RECONSTRUCTION_WEIGHT = 100.0  # lambda of Eq. 5, which the paper does not give
_GENERATOR_LEARNING_RATE = 1e-3
_DISCRIMINATOR_LEARNING_RATE = 2e-4
_ADAM_BETAS = (0.9, 0.999)


def _batch_norm(maps: Tensor, norm: nn.BatchNorm2d) -> Tensor:
    """Apply a two-dimensional batch norm to (batch, n_maps, length), as an image one row high."""
    normalised: Tensor = norm(maps.contiguous()[:, :, None])
    return normalised[:, :, 0]


def _pool_and_activate(maps: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Max-pool over time and apply ELU. Also gives the place of each maximum within its group of `size`.

    The paper has ELU first. ELU rises, so pooling may go first, and ELU has less to do.
    """
    groups = maps.reshape(*maps.shape[:2], -1, size)  # (batch, n_maps, length / size, size)
    maxima, indices = groups.max(3, keepdim=True)
    return functional.elu(maxima[..., 0]), indices


def _unpool(maps: Tensor, indices: Tensor, size: int) -> Tensor:
    """Put each value back where pooling found its maximum, with zeros between."""
    groups = maps.new_zeros((*maps.shape, size))
    return groups.scatter_(3, indices, maps[..., None]).flatten(2)


class Convolutions(nn.Module):
    """The front of the generator (width 16) and of the discriminator (width 8), from EEG to short feature maps."""

    def __init__(self, n_channels: int, width: int) -> None:
        super().__init__()
        n_maps = 2 * width
        self.temporal = nn.Conv2d(1, width, (1, TAPS), padding=(0, HALF))
        self.temporal_norm = nn.BatchNorm2d(width)
        self.spatial = nn.Conv2d(width, n_maps, (n_channels, 1))
        self.spatial_norm = nn.BatchNorm2d(n_maps)
        self.depthwise = nn.Conv2d(n_maps, n_maps, (1, _DEPTHWISE_TAPS), padding=(0, _DEPTHWISE_PADDING), groups=n_maps)
        self.pointwise = nn.Conv2d(n_maps, width, 1)
        self.pointwise_norm = nn.BatchNorm2d(width)
        self.dropout = nn.Dropout(_DROPOUT)

    def forward(self, segments: Segments) -> tuple[Tensor, Tensor, Tensor]:
        """The feature maps, (batch, width, STEPS), and where the two poolings found their maxima."""
        maps = inward(segments, self.temporal, self.temporal_norm, self.spatial)
        maps = _batch_norm(maps, self.spatial_norm)
        maps, fine_indices = _pool_and_activate(maps, _FINE_POOL)
        maps = self.dropout(maps)

        maps = depthwise(maps, self.depthwise)
        maps = pointwise(maps, self.pointwise)
        maps = _batch_norm(maps, self.pointwise_norm)
        maps, coarse_indices = _pool_and_activate(maps, _COARSE_POOL)
        return maps, fine_indices, coarse_indices


class Deconvolutions(nn.Module):
    """The back of the generator, which mirrors `Convolutions` to turn feature maps into EEG again."""

    def __init__(self, n_channels: int) -> None:
        super().__init__()
        self.pointwise = nn.ConvTranspose2d(16, 32, 1)
        self.depthwise = nn.ConvTranspose2d(32, 32, (1, _DEPTHWISE_TAPS), padding=(0, _DEPTHWISE_PADDING), groups=32)
        self.depthwise_norm = nn.BatchNorm2d(32)
        self.dropout = nn.Dropout(_DROPOUT)
        self.spatial = nn.ConvTranspose2d(32, 16, (n_channels, 1))
        self.spatial_norm = nn.BatchNorm2d(16)
        self.temporal = nn.ConvTranspose2d(16, 1, (1, TAPS), padding=(0, HALF))

    def forward(self, maps: Tensor, fine_indices: Tensor, coarse_indices: Tensor) -> Tensor:
        """Reconstruct (batch, n_channels, SAMPLES) from (batch, 16, STEPS) and the indices of the two poolings."""
        maps = _unpool(maps, coarse_indices, _COARSE_POOL)
        maps = pointwise(maps, self.pointwise)
        maps = depthwise(maps, self.depthwise)
        maps = _batch_norm(maps, self.depthwise_norm)
        maps = functional.elu(self.dropout(maps))

        maps = _unpool(maps, fine_indices, _FINE_POOL)
        return outward(maps, self.spatial, self.spatial_norm, self.temporal)


class Recurrent(nn.Module):
    """The generator's bottleneck: bidirectional GRUs to and from a code of 16 values for each of the 12 steps."""

    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Linear(16, 16)
        self.encoder = nn.GRU(16, 16, batch_first=True, bidirectional=True)
        self.code = nn.Linear(32, 16)
        self.expansion = nn.Linear(16, 32)
        self.decoder = nn.GRU(32, 16, batch_first=True, bidirectional=True)
        self.exit = nn.Linear(32, 16)

    def forward(self, maps: Tensor) -> tuple[Tensor, Tensor]:
        """The code, (batch, 192), and the maps rebuilt from it, (batch, 16, STEPS)."""
        steps = functional.elu(self.entry(maps.transpose(1, 2)))  # (batch, STEPS, 16)
        encoded, _ = self.encoder(steps)
        code = self.code(encoded)
        flat_code = code.flatten(1)

        decoded, _ = self.decoder(self.expansion(code))
        rebuilt = functional.elu(self.exit(decoded))
        return flat_code, rebuilt.transpose(1, 2)


class Dense(nn.Module):
    """The bottleneck of the ablations without a recurrent part: linear layers to and from a code of 64 values."""

    def __init__(self) -> None:
        super().__init__()
        self.code = nn.Linear(16 * STEPS, 64)
        self.expansion = nn.Linear(64, 16 * STEPS)

    def forward(self, maps: Tensor) -> tuple[Tensor, Tensor]:
        """The code, (batch, 64), and the maps rebuilt from it, (batch, 16, STEPS)."""
        code = self.code(maps.flatten(1))
        return code, self.expansion(code).view(maps.shape)


class Generator(nn.Module):
    """The autoencoder, which squeezes a second of EEG into a code and reconstructs it."""

    def __init__(self, n_channels: int, recurrent: bool) -> None:
        super().__init__()
        self.down = Convolutions(n_channels, 16)
        self.middle = Recurrent() if recurrent else Dense()
        self.up = Deconvolutions(n_channels)

    def forward(self, segments: Segments) -> tuple[Tensor, Tensor]:
        """The reconstruction, (batch, n_channels, SAMPLES), and the code, (batch, 192 or 64)."""
        maps, fine_indices, coarse_indices = self.down(segments)
        code, maps = self.middle(maps)
        return self.up(maps, fine_indices, coarse_indices), code


class Discriminator(nn.Module):
    """The generator's adversary, which learns to tell real EEG from reconstructions (Table 2)."""

    def __init__(self, n_channels: int) -> None:
        super().__init__()
        self.down = Convolutions(n_channels, 8)
        self.verdict = nn.Linear(8 * STEPS, 1)

    def forward(self, segments: Segments) -> Tensor:
        """The log-odds that each segment is real, (batch, 1). The loss applies the sigmoid."""
        maps, _, _ = self.down(segments)
        logits: Tensor = self.verdict(maps.flatten(1))
        return logits


def _loss_as_real(logits: Tensor) -> Tensor:
    """The mean of -log D: small when the discriminator takes the segments for real."""
    return functional.softplus(-logits).mean()


def _loss_as_fake(logits: Tensor) -> Tensor:
    """The mean of -log(1 - D): small when the discriminator takes the segments for reconstructions."""
    return functional.softplus(logits).mean()


def _adam(network: nn.Module, learning_rate: float) -> torch.optim.Adam:
    return torch.optim.Adam(network.parameters(), learning_rate, _ADAM_BETAS, foreach=True)


def _crop(windows: Tensor, start: int = 0) -> Segments:
    """Take one second of each window, from the sample `start`."""
    return Segments(windows[..., start : start + SAMPLES].contiguous())


class EEGFuseNet(Task):
    """The generator, the discriminator if the variant has one, and how they are trained.

    `variant` is cnn, cnn-gan, cnn-rnn or cnn-rnn-gan. A batch is (batch, n_channels, at least SAMPLES).
    """

    def __init__(self, n_channels: int, variant: str) -> None:
        super().__init__()
        self.generator = Generator(n_channels, recurrent="rnn" in variant)
        self.discriminator = Discriminator(n_channels) if "gan" in variant else None
        self._initialise_convolutions()
        optimisers = [_adam(self.generator, _GENERATOR_LEARNING_RATE)]
        if self.discriminator is not None:
            optimisers.append(_adam(self.discriminator, _DISCRIMINATOR_LEARNING_RATE))
        self.optimisers = optimisers

    def _initialise_convolutions(self) -> None:
        """Draw their weights from Glorot's uniform distribution, as the paper does, and zero their biases."""
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d) and layer.bias is not None:
                nn.init.xavier_uniform_(layer.weight)
                nn.init.zeros_(layer.bias)

    def loss(self, *batch: Tensor) -> Tensor:
        """The mean squared error of reconstructing each window's first second (Eq. 4)."""
        real = _crop(batch[0])
        reconstruction, _ = self.generator(real)
        return functional.mse_loss(reconstruction, real.signal)

    def step(self, epoch: int, *batch: Tensor) -> Tensor:
        """Train the discriminator and then the generator on one batch, and return the reconstruction error alone.

        A longer window is cropped at random, so that short recordings give more than one view of each second.
        """
        windows = batch[0]
        start = int(torch.randint(windows.shape[-1] - SAMPLES + 1, ()))
        real = _crop(windows, start)
        reconstruction, _ = self.generator(real)
        fake = Segments(reconstruction)
        error = functional.mse_loss(fake.signal, real.signal)  # Eq. 4

        generator_loss = error
        if self.discriminator is not None:
            # Eq. 3, negated, since the discriminator maximises it.
            real_loss = _loss_as_real(self.discriminator(real))
            fake_loss = _loss_as_fake(self.discriminator(fake.detach()))
            descend(self.optimisers[1], real_loss + fake_loss)
            # Eq. 5, with -log D for log(1 - D), whose gradient vanishes while the discriminator is winning.
            generator_loss = RECONSTRUCTION_WEIGHT * error + _loss_as_real(self.discriminator(fake))
        descend(self.optimisers[0], generator_loss)
        return error.detach()

    def reconstruct(self, batch: Tensor) -> Tensor:
        """The generator's version of each window's first second, (batch, n_channels, SAMPLES)."""
        reconstruction: Tensor = self.generator(_crop(batch))[0]
        return reconstruction
