"""Writing EDF+ and BDF+, whose samples are whole numbers within a range for each channel."""

import math
from collections.abc import Sequence
from datetime import datetime
from fractions import Fraction
from pathlib import Path

import numpy as np

from core.arrays import Floats, Ints
from core.errors import listed, printable
from monitor.storage.signals import Annotation, Signal, blocks_of

_PADDING = "BAD_ACQ_SKIP"  # MNE's name for samples that were added to fill a record
BITS = {".edf": 16, ".bdf": 24}  # of a stored sample
_BLOCK_SECONDS = 30
_LONGEST_RECORD_SECONDS = 100  # an EDF record lasts whole seconds here, and holds a whole number of samples
_CLIPPED = "BAD_railed"  # an annotation over samples at the rails, whose level is not kept
_COARSE_UV = 0.5  # a step between stored values that would show in the EEG
_RAILED_SAMPLES = 5  # in a second, at a channel's very extreme
_WIDEST_UV = 9_999_999  # that fits EDF's eight characters
_MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"


def ranges_for(
    bits: int, signal: Signal, channels: Sequence[str], rate: float
) -> tuple[Floats, list[Annotation], list[str]]:
    """The (n_channels, 2) ranges to store. The rails are cut off, where a moment at them would coarsen a channel.

    Also returns an annotation of each second that is changed by that, and warnings.
    """
    second = round(rate)
    extremes = [(block.min(axis=1), block.max(axis=1)) for block in blocks_of(signal, _BLOCK_SECONDS * second)]
    ranges = np.column_stack([np.min(extremes, axis=(0, 1)), np.max(extremes, axis=(0, 1))]).astype(float)
    clipped_seconds: set[int] = set()
    clipped_channels = []
    coarse = np.flatnonzero(np.ptp(ranges, axis=1) / 2**bits > _COARSE_UV / 4)
    for index, (least, most, n_at_extremes) in zip(
        coarse.tolist(), _by_second(signal, coarse, ranges, second), strict=True
    ):
        is_near = np.convolve(n_at_extremes >= _RAILED_SAMPLES, np.ones(3))[1:-1] > 0  # with the way to the rail
        low, high = (0, np.inf) if is_near.all() else (least[~is_near].min(), most[~is_near].max())
        if np.ptp(ranges[index]) > 2 * (high - low):
            ranges[index] = ranges[index].clip(low - (high - low) / 2, high + (high - low) / 2)
            clipped_seconds.update(np.flatnonzero((least < ranges[index, 0]) | (most > ranges[index, 1])).tolist())
            clipped_channels.append(channels[index])

    warnings = []
    if clipped_channels:
        warnings.append(
            f"The rails of {listed(clipped_channels)} are cut off, to keep the EEG's resolution. Those seconds are "
            f"marked {_CLIPPED}. A .fif file keeps every value."
        )
    steps = np.ptp(ranges, axis=1) / 2**bits
    if too_wide := [name for name, step in zip(channels, steps, strict=True) if step > _COARSE_UV]:
        warnings.append(
            f"The range of {listed(too_wide)} is so wide that values are stored in steps of up to "
            f"{steps.max():.1f} \u00b5V. A .fif file keeps every value."
        )
    return ranges, [Annotation(each * second / rate, second / rate, _CLIPPED) for each in clipped_seconds], warnings


def _by_second(signal: Signal, rows: Ints, ranges: Floats, second: int) -> Floats:
    """Of some channels, each second's least, its most, and its samples at an extreme: (n_rows, 3, n_seconds)."""
    facts = np.zeros((len(rows), 3, math.ceil(signal.shape[1] / second)), np.float32)
    for index, block in enumerate(blocks_of(signal, second) if len(rows) else ()):
        own = block[rows]
        n_at_extremes = ((own == ranges[rows, :1]) | (own == ranges[rows, 1:])).sum(axis=1)
        facts[:, :, index] = np.column_stack([own.min(axis=1), own.max(axis=1), n_at_extremes])
    return facts


def write_edf(
    path: Path,
    signal: Signal,
    channels: Sequence[str],
    rate: float,
    notes: Sequence[Annotation],
    started: datetime | None,
    ranges: Floats,
) -> None:
    """Write EDF+ or BDF+. These hold whole records, so the last sample is repeated to fill one, and marked.

    The libraries for them either keep the whole signal in memory, or cut annotations short.
    """
    record_samples, record_seconds = Fraction(rate).limit_denominator(_LONGEST_RECORD_SECONDS).as_integer_ratio()
    n_records = math.ceil(signal.shape[1] / record_samples)
    if padding := n_records * record_samples - signal.shape[1]:
        notes = [*notes, Annotation(signal.shape[1] / rate, padding / rate, _PADDING)]
    lists = _annotation_lists(notes, n_records, record_seconds)
    n_bytes = BITS[path.suffix.lower()] // 8
    list_samples = math.ceil(max(map(len, lists)) / n_bytes)
    top = 2 ** (8 * n_bytes - 1)
    lows, highs = np.floor(ranges[:, :1]) - 1, np.ceil(ranges[:, 1:]) + 1  # so that even a flat channel has a range
    lows, highs = lows.clip(-_WIDEST_UV, _WIDEST_UV - 1), highs.clip(1 - _WIDEST_UV, _WIDEST_UV)

    kind = path.suffix[1:].upper()
    signals = [
        (name, "uV", int(low), int(high), record_samples)
        for name, (low,), (high,) in zip(channels, lows, highs, strict=True)
    ]
    signals.append((f"{kind} Annotations", "", -top, top - 1, list_samples))
    with path.open("wb") as file:
        file.write(_edf_header(kind, signals, top, n_records, record_seconds, started))
        for block, annotations in zip(blocks_of(signal, record_samples), lists, strict=True):
            whole = np.pad(block, ((0, 0), (0, record_samples - block.shape[1])), "edge")
            shares = ((whole.clip(ranges[:, :1], ranges[:, 1:]) - lows) / (highs - lows)).clip(0, 1)
            digital = np.ascontiguousarray((shares * (2 * top - 1) - top).round(), "<i4")
            file.write(digital.view(np.uint8).reshape(-1, 4)[:, :n_bytes].tobytes())
            file.write(annotations.ljust(list_samples * n_bytes, b"\0"))


def _annotation_lists(notes: Sequence[Annotation], n_records: int, record_seconds: int) -> list[bytes]:
    """What each record has in its channel of annotations: its own time, and an even share of the notes."""
    lists = [f"+{number * record_seconds}\x14\x14\0".encode() for number in range(n_records)]
    for index, note in enumerate(notes):
        timed = f"+{max(0, note.time):.6f}\x15{note.seconds:.6f}\x14{printable(note.text, ' ')}\x14\0"
        lists[index * n_records // len(notes)] += timed.encode()
    return lists


def _edf_header(
    kind: str,
    signals: Sequence[tuple[str, str, int, int, int]],
    top: int,
    n_records: int,
    record_seconds: int,
    started: datetime | None,
) -> bytes:
    """`signals` has each one's label, unit, least and greatest value, and samples in a record."""
    day = f"{started.day:02}-{_MONTHS[started.month - 1]}-{started.year}" if started else "X"
    cells: list[tuple[object, int]] = [  # each with its width
        ("X X X X", 80),
        (f"Startdate {day} X X X", 80),
        (f"{started:%d.%m.%y%H.%M.%S}" if started else "01.01.8500.00.00", 16),
        (256 * (1 + len(signals)), 8),
        (f"{kind}+C", 44),
        (n_records, 8),
        (record_seconds, 8),
        (len(signals), 4),
    ]
    columns = zip(
        *((label, "", unit, low, high, -top, top - 1, "", n, "") for label, unit, low, high, n in signals), strict=True
    )
    for column, width in zip(columns, (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        cells += [(cell, width) for cell in column]
    version = b"\xffBIOSEMI" if kind == "BDF" else b"0".ljust(8)
    return version + b"".join(str(cell).encode("ascii", "replace")[:width].ljust(width) for cell, width in cells)
