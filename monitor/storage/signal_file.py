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
GAP = "BAD_gap"
SIMULATED = "simulated"  # an annotation at the start


@dataclass(frozen=True)
class Annotation:
    time: float
    seconds: float
    text: str

    @property
    def end(self) -> float:
        return self.time + self.seconds


def check_ending(path: Path, endings: Sequence[str] = ENDINGS) -> None:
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
    """(n_channels, n_samples) finite microvolts."""
    length = signal.shape[1] / rate
    inside = [
        Annotation(min(note.time, length), max(0, min(note.end, length) - note.time), note.text) for note in notes
    ]
    inside = sorted([*[Annotation(0, 0, SIMULATED)] * simulated, *inside], key=lambda note: note.time)
    with replacing(path) as target:
        write = _write_edf if path.suffix.lower() in (".bdf", ".edf") else _write_fif
        write(target, signal, channels, rate, inside, started)


def _write_fif(
    path: Path,
    signal: Floats,
    channels: Sequence[str],
    rate: float,
    notes: Sequence[Annotation],
    started: datetime | None,
) -> None:
    import mne

    raw = mne.io.RawArray(
        np.multiply(signal, 1e-6, dtype=float), mne.create_info(list(channels), rate, "eeg"), verbose="error"
    )
    raw.set_meas_date(started.astimezone(UTC) if started else None)
    columns = ([getattr(note, field) for note in notes] for field in ("time", "seconds", "text"))
    raw.set_annotations(mne.Annotations(*columns), verbose="error")
    spelt = path.with_suffix(path.suffix.lower())  # MNE refuses capitals
    raw.save(spelt, fmt="single", verbose="error")
    spelt.replace(path)


def _write_edf(
    path: Path,
    signal: Floats,
    channels: Sequence[str],
    rate: float,
    notes: Sequence[Annotation],
    started: datetime | None,
) -> None:
    """These formats hold whole records, so the last sample is repeated to fill one, and marked."""
    import edfio

    ratio = Fraction(rate).limit_denominator(100)
    if padding := -signal.shape[1] % ratio.numerator:
        notes = [*notes, Annotation(signal.shape[1] / rate, padding / rate, "BAD_ACQ_SKIP")]
    make_file, make_signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix.lower() == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    signals = [
        make_signal(
            np.pad(channel.astype(float), (0, padding), "edge"),
            float(ratio),
            label=name.encode("ascii", "replace").decode()[:16],
            physical_dimension="uV",
            physical_range=(float(np.floor(channel.min())) - 1, float(np.ceil(channel.max())) + 1),
        )
        for name, channel in zip(channels, signal, strict=True)
    ]
    texts = ["".join(character if character.isprintable() else " " for character in note.text) for note in notes]
    make_file(
        signals,  # type: ignore[arg-type]  # the file's class and the signals' were chosen together
        recording=edfio.Recording(startdate=started.date() if started else None),
        starttime=started.time() if started else None,
        data_record_duration=ratio.denominator,
        annotations=[
            edfio.EdfAnnotation(note.time, note.seconds, text) for note, text in zip(notes, texts, strict=True)
        ],
    ).write(path)
