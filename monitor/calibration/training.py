"""Training a neural encoder on recordings."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from core.arrays import Floats, Ints
from core.calibration.fitting import calibration_hop
from core.errors import InputError
from core.models.encoders import ENCODERS, Context, Trainable
from core.models.method_table import method_name
from core.models.training import Checkpoint, Trained, Training, held_out_split
from core.progress import Progress
from core.signal.spatial import Cleaner
from core.signal.windowing import WINDOW_SECONDS, Windower, Windows
from monitor.calibration.trials import MOST_CHANNELS, MOST_WINDOWS, windows_of
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import open_recording
from monitor.storage.files import check_target, replacing
from monitor.storage.weights_file import load_checkpoint, save_checkpoint, save_weights

_STRETCH_SECONDS = 20.0  # recordings are cut into stretches, and whole ones are held out
_FEWEST_WINDOWS = 8


def load_windows(
    files: Sequence[Path], overrides: Overrides, progress: Progress
) -> tuple[Floats, Ints, tuple[str, ...]]:
    """Cleaned windows, the stretch of each, and their channels, which are those of the first file."""
    parts, numbers, channels = list[Windows](), list[Ints](), tuple[str, ...]()
    for index, file in enumerate(files):
        progress("Reading", index, len(files))
        recording = open_recording(file, overrides)
        channels = channels or recording.layout.channels
        if len(channels) > MOST_CHANNELS:
            raise InputError(f"{file} has {len(channels)} EEG channels; the limit for training is {MOST_CHANNELS}.")
        try:
            windows = Windows.join(
                [
                    part.usable()
                    for part in windows_of(
                        recording, Windower(channels, WINDOW_SECONDS, calibration_hop(WINDOW_SECONDS))
                    )
                ]
            )
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        first, last = (windows.times - WINDOW_SECONDS) // _STRETCH_SECONDS, (windows.times - 1e-6) // _STRETCH_SECONDS
        parts.append(windows[first == last])
        numbers.append(first[first == last].astype(int) + (index << 32))
        if sum(map(len, parts)) > MOST_WINDOWS:
            raise InputError(f"The recordings make more than {MOST_WINDOWS} windows, which is the limit. Give fewer.")
    windows, stretch = Windows.join(parts), np.concatenate(numbers)
    if len(windows) < _FEWEST_WINDOWS:
        raise InputError(
            f"The recordings hold only {len(windows)} usable windows. Training needs minutes of good signal."
        )
    used = windows[held_out_split(stretch, len(windows))[0]]
    return Cleaner.fit(used.signal, used.states, channels).apply(windows.signal, windows.states), stretch, channels


@dataclass(frozen=True)
class Job:
    files: Sequence[Path]
    out: Path
    encoder: str
    training: Training

    @property
    def checkpoint(self) -> Path:
        return self.out.with_name(f"{self.out.name}.checkpoint")

    @property
    def plot(self) -> Path:
        return self.out.with_name(f"{self.out.name}.png")

    def run(self, overrides: Overrides, resume: bool, overwrite: bool, progress: Progress) -> Checkpoint:
        if not issubclass(ENCODERS.find(name := method_name(self.encoder)), Trainable):
            raise InputError(f"The encoder {name} has no weights to train; `calibrate` fits it.")
        method, options = ENCODERS.parse(self.encoder)
        for target in (self.out, self.plot):
            check_target(target, overwrite)
        if resume and not self.checkpoint.exists():
            raise InputError(f"There is no {self.checkpoint} to go on from. Leave out --resume.")
        if self.checkpoint.exists() and not (resume or overwrite):
            raise InputError(
                f"{self.checkpoint} holds a stopped run. Add --resume to go on, or --overwrite to start anew."
            )
        windows, stretch, channels = load_windows(self.files, overrides, progress)
        settings = (
            f"{channels} {replace(options, epochs=1)} {self.training.seed} {windows.shape} "
            f"{windows.var(dtype=float):.3g}"
        )
        fingerprint = f"{zlib.crc32(settings.encode() + stretch.tobytes()):08x}"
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


def _plot(trained: Trained, path: Path) -> None:
    from matplotlib.figure import Figure

    figure, course, channels = Figure(figsize=(11, 4.5), layout="constrained"), trained.course, trained.weights.channels
    losses, traces = figure.subplots(1, 2, width_ratios=[2, 3])
    losses.plot(range(1, len(course.losses) + 1), course.losses, color="grey", linestyle="--", label="training")
    losses.plot(course.held_out, color="#2f6fd0", label="held out")
    losses.plot(np.argmin(course.held_out), min(course.held_out), "o", color="#2f6fd0", label="kept")
    losses.set(xlabel="Epoch", ylabel="Mean squared error", title="Loss", ylim=(0, 1.5 * course.held_out[0]))
    losses.legend()
    shown = np.unique(np.linspace(0, len(channels) - 1, 6).astype(int))
    time, offsets = np.arange(trained.original.shape[1]) / trained.weights.rate, -6 * np.arange(len(shown))
    lines = [
        traces.plot(time, signal[shown].T + offsets, color=colour, linewidth=width)[0]
        for signal, colour, width in ((trained.original, "grey", 0.7), (trained.reconstruction, "#2f6fd0", 1.4))
    ]
    traces.set_yticks(offsets, [channels[index] for index in shown], parse_math=False)
    traces.set(xlabel="Seconds", title="Held-out signal")
    traces.legend(lines, ["original", "reconstructed"], loc="upper right", ncols=2)
    traces.margins(y=0.12)
    with replacing(path) as target:
        figure.savefig(target, dpi=120)
