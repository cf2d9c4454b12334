"""What goes into the training of a network and what comes out, as plain values that need no torch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.errors import InputError, listed

HELD_OUT_EVERY = 6  # of the stretches, one in so many decides when training stops


@dataclass(frozen=True)
class Checkpoint:
    """The state of training after a whole epoch, from which it can be resumed."""

    current: dict[str, Floats]  # the network's parameters now
    optimiser: dict[str, Floats]  # the optimisers' running moments
    best: dict[str, Floats]  # the parameters with the lowest held-out loss so far
    losses: tuple[float, ...]  # the training loss of each epoch
    held_out: tuple[float, ...]  # the held-out loss of the untrained network, and then after each epoch


@dataclass(frozen=True)
class Training:
    """How to run a training: its seed and device, where to resume, and what to call after each epoch."""

    seed: int = 0
    device: str = "cpu"
    resume: Checkpoint | None = None
    save: Callable[[Checkpoint], None] | None = None


@dataclass(frozen=True)
class Weights:
    """A trained network's parameters, with the encoder and the signal that they are for."""

    encoder: str
    variant: str
    channels: tuple[str, ...]
    rate: float  # Hz
    parameters: dict[str, Floats]

    def picks(self, channels: tuple[str, ...]) -> Ints:
        """Find the index of each of the network's channels among these. Raises InputError if any is missing."""
        missing = [name for name in self.channels if name not in channels]
        if missing:
            raise InputError(
                "The weights are for other channels: "
                f"the signal lacks {listed(missing)}, of their {len(self.channels)}. "
                "Train weights on recordings from this cap, or leave out --weights."
            )
        return np.array([channels.index(name) for name in self.channels])


@dataclass(frozen=True)
class Trained:
    """The result of training: the weights, with the losses and an example by which to judge them."""

    weights: Weights
    course: Checkpoint  # the last one, which has the losses of every epoch
    original: Floats  # (n_channels, n_samples) of held-out signal, as the network takes it
    reconstruction: Floats  # of `original`, by the network


def held_out_split(stretch: Ints | None, n_windows: int) -> tuple[Bools, Bools]:
    """Split the windows into those to train on and those to hold out, as two (n_windows,) masks.

    `stretch` labels each window's trial or stretch, and whole stretches are held out. A single stretch, or None, is
    cut once, with a margin of one window.
    """
    numbers = np.zeros(n_windows, int) if stretch is None else np.unique(stretch, return_inverse=True)[1]
    if numbers.any():
        held = (numbers.max() - numbers) % HELD_OUT_EVERY == 0  # counted from the last stretch
        return ~held, held
    first_held = n_windows - max(1, n_windows // HELD_OUT_EVERY)
    index = np.arange(n_windows)
    return index < first_held - 1, index >= first_held
