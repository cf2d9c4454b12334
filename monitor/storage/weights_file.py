"""Saving and loading a network's weights, and the checkpoint that stands beside them during training."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from core.errors import InputError
from core.models.encoders import Context
from core.models.method_table import method_name
from core.models.training import Checkpoint, Weights
from core.progress import Progress, silent
from monitor.storage import container
from monitor.storage.files import replacing

VERSION = 1
# Trained on the EEG Motor Movement/Imagery data set (Schalk et al. 2004, PhysioNet; ODC-By 1.0). See docs/methods.md.
_SHIPPED = Path(__file__).with_name("fusenet.weights")


@dataclass(frozen=True)
class _Unfinished:
    """What a checkpoint file holds: the state of a run, and which run it is."""

    fingerprint: str  # of the data and the settings
    checkpoint: Checkpoint


def save_weights(weights: Weights, path: Path) -> None:
    """Write a trained network's weights, replacing any file at `path`. Its header names their channels and rate."""
    with replacing(path) as target:
        target.write_bytes(container.dumps(weights, "weights", VERSION, channels=weights.channels, rate=weights.rate))


def load_weights(path: Path, encoders: str | None = None) -> Weights:
    """Read a trained network's weights.

    With `encoders`, as in `fusenet+covariance`, raises InputError for weights that none of them would use.
    """
    data = container.read_bytes(path, "weights")
    weights = container.loads(data, Weights, "weights", VERSION, path)
    if encoders and weights.encoder not in map(method_name, encoders.split("+")):
        raise InputError(f"{path} holds weights for the encoder {weights.encoder}, not for {encoders}.")
    return weights


@cache
def shipped_weights() -> Weights:
    """The weights of EEGFuseNet that come with the program."""
    return load_weights(_SHIPPED)


def encoder_context(channels: tuple[str, ...], progress: Progress = silent, weights: Weights | None = None) -> Context:
    """The context in which encoders are fitted: with the user's weights if there are any, and the shipped ones."""
    return Context(channels, progress, weights, shipped=shipped_weights)


def save_checkpoint(path: Path, fingerprint: str, checkpoint: Checkpoint) -> None:
    """Write the state of training after an epoch, so that the run with this `fingerprint` can be resumed."""
    with replacing(path) as target:
        target.write_bytes(container.dumps(_Unfinished(fingerprint, checkpoint), "checkpoint", VERSION))


def load_checkpoint(path: Path, fingerprint: str) -> Checkpoint:
    """Read the state of a stopped run. Raises InputError if that run had another `fingerprint`."""
    data = container.read_bytes(path, "checkpoint")
    stored = container.loads(data, _Unfinished, "checkpoint", VERSION, path)
    if stored.fingerprint != fingerprint:
        raise InputError(
            f"{path} is from a run with other recordings or settings. Repeat those, or start anew with --overwrite."
        )
    return stored.checkpoint
