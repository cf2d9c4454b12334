"""Writing signal with annotations as FIF, BDF or EDF."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from monitor.storage.files import replacing

ENDINGS = ".fif", ".fif.gz", ".bdf", ".edf"
GAP = "BAD_gap"  # an annotation over samples that only fill in for lost ones
LEAD_TYPES = {"ECG": "ecg", "PPG": "misc"}  # the labels under which a heart's lead is written, and its type in MNE
SIMULATED = "simulated"  # an annotation at the start
_PADDING = "BAD_ACQ_SKIP"  # MNE's name for samples that were added to fill a record
_BITS = {".edf": 16, ".bdf": 24}  # of a stored sample
_VOLTS_PER_MICROVOLT = 1e-6
_LONGEST_RECORD_SECONDS = 100  # an EDF record lasts whole seconds here, and holds a whole number of samples
_CLIPPED = "BAD_railed"  # an annotation over samples at the rails, whose level is not kept
_COARSE_UV = 0.5  # a step between stored values that would show in the EEG
_RAILED_SAMPLES = 5  # in a second, at a channel's very extreme
_LABEL_CHARACTERS = 16  # EDF's room for a channel's name, in ASCII


@dataclass(frozen=True)
class Annotation:
    """A text about a stretch of signal, which begins `time` seconds after the first sample."""

    time: float
    seconds: float
    text: str

    @property
    def end(self) -> float:
        """The time at which the stretch ends, in seconds."""
        return self.time + self.seconds


def check_ending(path: Path, endings: Sequence[str] = ENDINGS) -> None:
    """Raise InputError unless the name of a file to be written has one of these endings, in either case."""
    if not path.name.lower().endswith(tuple(endings)):
        raise InputError(f"{path} must end in one of {', '.join(endings)}, which chooses the format.")


def write_signal(
    path: Path,
    signal: Floats,
    channels: Sequence[str],
    rate: float,
    notes: Sequence[Annotation],
    simulated: bool,
    started: datetime | None = None,
) -> list[str]:
    """Write EEG with its annotations, in the format that the ending of `path` chooses.

    `signal` is (n_channels, n_samples) finite microvolts at `rate` Hz. Annotations are cut off where it ends.
    Returns warnings of what the format could not keep.
    """
    length = signal.shape[1] / rate
    annotations = [Annotation(0, 0, SIMULATED)] if simulated else []
    annotations += [_cut_off(note, length) for note in notes]
    warnings: list[str] = []
    bits = _BITS.get(path.suffix.lower())
    if bits:
        signal, clipped, warnings = _fit_to_bits(signal, channels, rate, bits)
        annotations += [_cut_off(note, length) for note in clipped]
    annotations.sort(key=lambda note: note.time)
    write = _write_edf if bits else _write_fif
    with replacing(path) as target:
        write(target, signal, channels, rate, annotations, started)
    return warnings


def _fit_to_bits(
    signal: Floats, channels: Sequence[str], rate: float, bits: int
) -> tuple[Floats, list[Annotation], list[str]]:
    """Keep a moment at the rails from coarsening a whole channel, by bringing the rails in to the rest of its range.

    Returns the signal, an annotation of each second that was changed, and warnings.
    """

    def step(channel: Floats) -> float:
        return float(np.ptp(channel) / 2**bits)

    if all(step(channel) <= _COARSE_UV / 4 for channel in signal):
        return signal, [], []
    second_of = (np.arange(signal.shape[1]) / rate).astype(int)
    signal = signal.copy()
    clipped_seconds: set[int] = set()
    clipped_channels = []
    for name, channel in zip(channels, signal, strict=True):
        is_extreme = (channel == channel.min()) | (channel == channel.max())
        is_railed = np.bincount(second_of, is_extreme) >= _RAILED_SAMPLES  # (n_seconds,)
        is_near = np.convolve(is_railed, np.ones(3))[1:-1] > 0  # the way to the rail may lie in the next second
        rest = channel[~is_near[second_of]]
        if len(rest) and step(channel) > max(_COARSE_UV / 4, 2 * step(rest)):
            margin = np.ptp(rest) / 2
            inside = channel.clip(rest.min() - margin, rest.max() + margin)
            clipped_seconds.update(np.unique(second_of[inside != channel]).tolist())
            clipped_channels.append(name)
            channel[:] = inside

    warnings = []
    if clipped_channels:
        warnings.append(
            f"The rails of {listed(clipped_channels)} are cut off, to keep the EEG's resolution. Those seconds are "
            f"marked {_CLIPPED}. A .fif file keeps every value."
        )
    if coarse := [name for name, channel in zip(channels, signal, strict=True) if step(channel) > _COARSE_UV]:
        warnings.append(
            f"The range of {listed(coarse)} is so wide that values are stored in steps of up to "
            f"{max(map(step, signal)):.1f} \u00b5V. A .fif file keeps every value."
        )
    return signal, [Annotation(second, 1, _CLIPPED) for second in sorted(clipped_seconds)], warnings


def _cut_off(note: Annotation, length: float) -> Annotation:
    """The annotation, shortened or moved so that it does not reach past `length` seconds."""
    end = min(note.end, length)
    return Annotation(min(note.time, length), max(0, end - note.time), note.text)


def as_raw(
    signal: Floats, channels: Sequence[str], rate: float, notes: Sequence[Annotation], started: datetime | None
) -> Any:
    """Make MNE's Raw of (n_channels, n_samples) microvolts and their annotations."""
    import mne

    volts = np.multiply(signal, _VOLTS_PER_MICROVOLT, dtype=float)
    types = [LEAD_TYPES.get(name, "eeg") for name in channels]
    raw = mne.io.RawArray(volts, mne.create_info(list(channels), rate, types), verbose="error")
    raw.set_meas_date(started.astimezone(UTC) if started else None)
    annotations = mne.Annotations(
        onset=[note.time for note in notes],
        duration=[note.seconds for note in notes],
        description=[note.text for note in notes],
    )
    return raw.set_annotations(annotations, verbose="error")


def _write_fif(
    path: Path,
    signal: Floats,
    channels: Sequence[str],
    rate: float,
    notes: Sequence[Annotation],
    started: datetime | None,
) -> None:
    raw = as_raw(signal, channels, rate, notes, started)
    lower_case = path.with_suffix(path.suffix.lower())  # MNE refuses capitals
    raw.save(lower_case, fmt="single", verbose="error")
    lower_case.replace(path)


def _write_edf(
    path: Path,
    signal: Floats,
    channels: Sequence[str],
    rate: float,
    notes: Sequence[Annotation],
    started: datetime | None,
) -> None:
    """Write EDF or BDF. These formats hold whole records, so the last sample is repeated to fill one, and marked."""
    import edfio

    record_rate = Fraction(rate).limit_denominator(_LONGEST_RECORD_SECONDS)
    record_samples = record_rate.numerator
    record_seconds = record_rate.denominator
    n_samples = signal.shape[1]
    padding = -n_samples % record_samples  # what the last record lacks
    if padding:
        notes = [*notes, Annotation(n_samples / rate, padding / rate, _PADDING)]

    is_bdf = path.suffix.lower() == ".bdf"
    file_class = edfio.Bdf if is_bdf else edfio.Edf
    signal_class = edfio.BdfSignal if is_bdf else edfio.EdfSignal
    signals = [
        signal_class(
            np.pad(channel.astype(float), (0, padding), "edge"),
            float(record_rate),
            label=name.encode("ascii", "replace").decode()[:_LABEL_CHARACTERS],
            physical_dimension="uV",
            physical_range=_physical_range(channel),
        )
        for name, channel in zip(channels, signal, strict=True)
    ]
    file = file_class(
        signals,  # type: ignore[arg-type]  # the file's class and the signals' were chosen together
        recording=edfio.Recording(startdate=started.date() if started else None),
        starttime=started.time() if started else None,
        data_record_duration=record_seconds,
        annotations=[edfio.EdfAnnotation(note.time, note.seconds, _printable(note.text)) for note in notes],
    )
    file.write(path)


def _physical_range(channel: Floats) -> tuple[float, float]:
    """Whole microvolts just beyond a channel's extremes, so that even a flat one has a range."""
    return float(np.floor(channel.min())) - 1, float(np.ceil(channel.max())) + 1


def _printable(text: str) -> str:
    """The text with spaces for its control characters, which EDF uses to separate annotations."""
    return "".join(character if character.isprintable() else " " for character in text)
