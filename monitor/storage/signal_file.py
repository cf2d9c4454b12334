"""Writing signal with annotations as FIF, BDF or EDF."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from monitor.storage.files import replacing

ENDINGS = ".fif", ".fif.gz", ".bdf", ".edf"
GAP = "BAD_gap"  # an annotation over samples that only fill in for lost ones
SIMULATED = "simulated"  # an annotation at the start
_PADDING = "BAD_ACQ_SKIP"  # MNE's name for samples that were added to fill a record
_VOLTS_PER_MICROVOLT = 1e-6
_LONGEST_RECORD_SECONDS = 100  # an EDF record lasts whole seconds here, and holds a whole number of samples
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
) -> None:
    """Write EEG with its annotations, in the format that the ending of `path` chooses.

    `signal` is (n_channels, n_samples) finite microvolts at `rate` Hz. Annotations are cut off where it ends.
    """
    length = signal.shape[1] / rate
    annotations = [Annotation(0, 0, SIMULATED)] if simulated else []
    annotations += [_cut_off(note, length) for note in notes]
    annotations.sort(key=lambda note: note.time)
    write = _write_edf if path.suffix.lower() in (".bdf", ".edf") else _write_fif
    with replacing(path) as target:
        write(target, signal, channels, rate, annotations, started)


def _cut_off(note: Annotation, length: float) -> Annotation:
    """The annotation, shortened or moved so that it does not reach past `length` seconds."""
    end = min(note.end, length)
    return Annotation(min(note.time, length), max(0, end - note.time), note.text)


def _write_fif(
    path: Path,
    signal: Floats,
    channels: Sequence[str],
    rate: float,
    notes: Sequence[Annotation],
    started: datetime | None,
) -> None:
    import mne

    volts = np.multiply(signal, _VOLTS_PER_MICROVOLT, dtype=float)
    raw = mne.io.RawArray(volts, mne.create_info(list(channels), rate, "eeg"), verbose="error")
    raw.set_meas_date(started.astimezone(UTC) if started else None)
    annotations = mne.Annotations(
        onset=[note.time for note in notes],
        duration=[note.seconds for note in notes],
        description=[note.text for note in notes],
    )
    raw.set_annotations(annotations, verbose="error")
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
