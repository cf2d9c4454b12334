"""What goes into the training of a network and what comes out, as plain values that need no torch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.errors import InputError, listed

HELD_OUT_EVERY = 6  # of the stretches, one in so many decides when training stops


@dataclass(frozen=True)
class Checkpoint:
    """Training after a whole epoch. `held_out` begins with the untrained network's loss."""

    current: dict[str, Floats]
    optimiser: dict[str, Floats]
    best: dict[str, Floats]
    losses: tuple[float, ...]
    held_out: tuple[float, ...]


@dataclass(frozen=True)
class Training:
    seed: int = 0
    device: str = "cpu"
    resume: Checkpoint | None = None
    save: Callable[[Checkpoint], None] | None = None


@dataclass(frozen=True)
class Weights:
    encoder: str
    variant: str
    channels: tuple[str, ...]
    rate: float
    parameters: dict[str, Floats]

    def picks(self, channels: tuple[str, ...]) -> Ints:
        """Where the network's channels are among these."""
        if missing := [name for name in self.channels if name not in channels]:
            raise InputError(
                "The weights are for other channels: "
                f"the signal lacks {listed(missing)}, of their {len(self.channels)}. "
                "Train weights on recordings from this cap, or leave out --weights."
            )
        return np.array([channels.index(name) for name in self.channels])


@dataclass(frozen=True)
class Trained:
    weights: Weights
    course: Checkpoint
    original: Floats  # (n_channels, n_samples) of held-out signal, as the network takes it
    reconstruction: Floats


def held_out_split(stretch: Ints | None, n_windows: int) -> tuple[Bools, Bools]:
    """Windows to train on, and windows of whole other stretches. A single stretch is cut once, with a margin."""
    numbers = np.zeros(n_windows, int) if stretch is None else np.unique(stretch, return_inverse=True)[1]
    if numbers.any():
        held = (numbers.max() - numbers) % HELD_OUT_EVERY == 0
        return ~held, held
    first = n_windows - max(1, n_windows // HELD_OUT_EVERY)
    return np.arange(n_windows) < first - 1, np.arange(n_windows) >= first
