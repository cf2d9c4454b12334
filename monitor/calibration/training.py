"""Training a neural encoder on recordings."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.calibration.fitting import calibration_hop
from core.errors import InputError
from core.live.front_end import windows_of
from core.models.encoders import ENCODERS, Context, Trainable, channel_gains
from core.models.method_table import method_name
from core.models.training import Checkpoint, Trained, Training, held_out_split
from core.progress import Progress
from core.signal.cleaning import Cleaner
from core.signal.windowing import WINDOW_SECONDS, Windower, Windows
from monitor.calibration.trials import MOST_CHANNELS, MOST_WINDOWS
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import Recording, open_recording
from monitor.storage.files import check_target, replacing
from monitor.storage.weights_file import load_checkpoint, save_checkpoint, save_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STRETCH_SECONDS = 20.0  # recordings are cut into stretches, and whole ones are held out
_STRETCHES_PER_FILE = 1 << 32  # more than any file has, so that no two files share the number of a stretch
_ROUNDING_SECONDS = 1e-6  # a window that ends just where a stretch does belongs to that stretch
_FEWEST_WINDOWS = 8
_SHOWN_CHANNELS = 6  # in the plot of the reconstruction
_TRACE_SPACING = 6  # between them, in the units of the network's input
_BLUE = "#2f6fd0"


def load_windows(
    files: Sequence[Path], overrides: Overrides, progress: Progress
) -> tuple[Floats, Ints, tuple[str, ...]]:
    """Read recordings into cleaned windows to train on.

    Returns the standardised (n_windows, n_channels, n_samples) signal, the (n_windows,) number of each window's
    stretch, and the channels, which are those of the first file. Raises InputError for too many channels, and for too
    many or too few windows.
    """
    parts: list[Windows] = []
    stretch_parts: list[Ints] = []
    channels: tuple[str, ...] = ()
    for index, file in enumerate(files):
        progress("Reading", index, len(files))
        recording = open_recording(file, overrides)
        channels = channels or recording.layout.channels
        if len(channels) > MOST_CHANNELS:
            raise InputError(f"{file} has {len(channels)} EEG channels; the limit for training is {MOST_CHANNELS}.")
        try:
            usable = _usable_windows(recording, channels)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        windows, stretch = _within_stretches(usable)
        parts.append(windows)
        stretch_parts.append(stretch + index * _STRETCHES_PER_FILE)
        if sum(map(len, parts)) > MOST_WINDOWS:
            raise InputError(f"The recordings make more than {MOST_WINDOWS} windows, which is the limit. Give fewer.")

    stretch = np.concatenate(stretch_parts)
    if len(stretch) < _FEWEST_WINDOWS:
        raise InputError(
            f"The recordings hold only {len(stretch)} usable windows. Training needs minutes of good signal."
        )
    is_training, _ = held_out_split(stretch, len(stretch))
    by_file = np.split(is_training, np.cumsum([len(part) for part in parts])[:-1])
    prepared = [_standardised(part, mask, channels) for part, mask in zip(parts, by_file, strict=True) if len(part)]
    return np.concatenate(prepared), stretch, channels


def _standardised(windows: Windows, is_training: Bools, channels: Sequence[str]) -> Floats:
    """Clean one recording and bring its channels to unit variance, as a calibration will do with its own.

    Otherwise the people with the largest EEG would set the loss. Like the network, this learns nothing from the windows
    that are held out, unless the recording has no others.
    """
    fitted_on = is_training if is_training.any() else ~is_training
    cleaner = Cleaner.fit(windows.signal[fitted_on], windows.states[fitted_on], channels)
    cleaned = cleaner.apply(windows.signal, windows.states)
    return np.asarray(cleaned * channel_gains(cleaned[fitted_on]))


def _usable_windows(recording: Recording, channels: Sequence[str]) -> Windows:
    windower = Windower(channels, WINDOW_SECONDS, calibration_hop(WINDOW_SECONDS))
    return Windows.join([part.usable() for part in windows_of(recording, windower)])


def _within_stretches(windows: Windows) -> tuple[Windows, Ints]:
    """The windows of a recording that lie wholly within one stretch, and the number of that stretch for each."""
    stretch_at_start = (windows.times - WINDOW_SECONDS) // _STRETCH_SECONDS
    stretch_at_end = (windows.times - _ROUNDING_SECONDS) // _STRETCH_SECONDS
    is_within = stretch_at_start == stretch_at_end
    return windows[is_within], stretch_at_start[is_within].astype(int)


@dataclass(frozen=True)
class Job:
    """One run of training: on which recordings, of which encoder, and where its weights go."""

    files: Sequence[Path]
    out: Path
    encoder: str  # with its options, as in `fusenet:epochs=2`
    training: Training

    @property
    def checkpoint(self) -> Path:
        """The file from which a stopped run can go on. It is removed when training ends."""
        return self.out.with_name(f"{self.out.name}.checkpoint")

    @property
    def plot(self) -> Path:
        """The picture of the losses and of a reconstruction."""
        return self.out.with_name(f"{self.out.name}.png")

    def run(self, overrides: Overrides, resume: bool, overwrite: bool, progress: Progress) -> Checkpoint:
        """Train the network, write its weights and the plot, and return the last state, which has each epoch's losses.

        Raises InputError before any long work if the encoder is no network, or if files are in the way.
        """
        name = method_name(self.encoder)
        if not issubclass(ENCODERS.find(name), Trainable):
            raise InputError(f"The encoder {name} has no weights to train; `calibrate` fits it.")
        method, options = ENCODERS.parse(self.encoder)
        self._check_files(resume, overwrite)

        windows, stretch, channels = load_windows(self.files, overrides, progress)
        fingerprint = self._fingerprint(windows, stretch, channels, options)
        training = replace(
            self.training,
            resume=load_checkpoint(self.checkpoint, fingerprint) if resume else None,
            save=partial(save_checkpoint, self.checkpoint, fingerprint),
        )
        trained: Trained = method.train(windows, options, Context(channels, progress, None, training, stretch))

        save_weights(trained.weights, self.out)
        _plot(trained, self.plot)
        self.checkpoint.unlink(missing_ok=True)
        return trained.course

    def _check_files(self, resume: bool, overwrite: bool) -> None:
        for target in (self.out, self.plot):
            check_target(target, overwrite)
        if resume and not self.checkpoint.exists():
            raise InputError(f"There is no {self.checkpoint} to go on from. Leave out --resume.")
        if self.checkpoint.exists() and not (resume or overwrite):
            raise InputError(
                f"{self.checkpoint} holds a stopped run. Add --resume to go on, or --overwrite to start anew."
            )

    def _fingerprint(self, windows: Floats, stretch: Ints, channels: tuple[str, ...], options: Any) -> str:
        """A checksum of the data and the settings, by which a checkpoint is known to be of the same run."""
        any_length = replace(options, epochs=1)  # a run may go on with another number of epochs
        variance = windows.var(dtype=float)
        settings = f"{channels} {any_length} {self.training.seed} {windows.shape} {variance:.3g}"
        return f"{zlib.crc32(settings.encode() + stretch.tobytes()):08x}"


def _plot(trained: Trained, path: Path) -> None:
    """Save a picture by which to judge the training."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.5), layout="constrained")
    loss_axes, trace_axes = figure.subplots(1, 2, width_ratios=[2, 3])
    _draw_losses(loss_axes, trained.course)
    _draw_reconstruction(trace_axes, trained)
    with replacing(path) as target:
        figure.savefig(target, dpi=120)


def _draw_losses(axes: "Axes", course: Checkpoint) -> None:
    """Draw the losses by epoch. The held-out loss begins at epoch 0, with the untrained network."""
    epochs = range(1, len(course.losses) + 1)
    axes.plot(epochs, course.losses, color="grey", linestyle="--", label="training")
    axes.plot(course.held_out, color=_BLUE, label="held out")
    axes.plot(np.argmin(course.held_out), min(course.held_out), "o", color=_BLUE, label="kept")
    axes.set(xlabel="Epoch", ylabel="Mean squared error", title="Loss", ylim=(0, 1.5 * course.held_out[0]))
    axes.legend()


def _draw_reconstruction(axes: "Axes", trained: Trained) -> None:
    """Draw a few channels of held-out signal, with what the network makes of them."""
    channels = trained.weights.channels
    shown = np.unique(np.linspace(0, len(channels) - 1, _SHOWN_CHANNELS).astype(int))
    time = np.arange(trained.original.shape[1]) / trained.weights.rate
    offsets = -_TRACE_SPACING * np.arange(len(shown))
    originals = axes.plot(time, trained.original[shown].T + offsets, color="grey", linewidth=0.7)
    reconstructions = axes.plot(time, trained.reconstruction[shown].T + offsets, color=_BLUE, linewidth=1.4)
    axes.set_yticks(offsets, [channels[index] for index in shown], parse_math=False)
    axes.set(xlabel="Seconds", title="Held-out signal")
    axes.legend([originals[0], reconstructions[0]], ["original", "reconstructed"], loc="upper right", ncols=2)
    axes.margins(y=0.12)
