"""Files as devices and programs write them, from (n_channels, n_samples) microvolts."""

import struct
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from core.live.events import Gap, Marker
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import open_recording


def markers(path, **overrides):
    items = open_recording(Path(path), Overrides(**overrides)).items()
    return [(round(item.time, 2), item.text) for item in items if isinstance(item, Marker)]


def gaps(path):
    return [round(item.seconds, 2) for item in open_recording(Path(path)).items() if isinstance(item, Gap)]


def write_xdf(path, streams):
    """Each stream is a type, a rate, labels, stamps and rows. They are called s1, s2, ..."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (kind, rate, labels, stamps, rows) in enumerate(streams, 1):
        form = "string" if isinstance(rows[0][0], str) else "double64"
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        fields = {"name": f"s{number}", "type": kind, "channel_count": len(labels), "nominal_srate": rate}
        info = "".join(f"<{key}>{value}</{key}>" for key, value in (fields | {"channel_format": form}).items())
        header = f"<info>{info}<desc><channels>{channels}</channels></desc></info>"
        data += chunk(2, struct.pack("<I", number) + header.encode())
        values = [
            bytes([1, len(row[0])]) + row[0].encode() if form == "string" else struct.pack(f"<{len(row)}d", *row)
            for row in rows
        ]
        samples = [struct.pack("<Bd", 8, stamp) + value for stamp, value in zip(stamps, values, strict=True)]
        for first in range(0, len(samples), 300):
            part = samples[first : first + 300]
            data += chunk(3, struct.pack("<IBI", number, 4, len(part)) + b"".join(part))
        data += chunk(4, struct.pack("<Idd", number, stamps[0], 0))
    Path(path).write_bytes(data)


def write_discontinuous_edf(path, signal, labels, rate, starts, notes=()):
    """A record for each second, beginning at each of `starts`, in steps of 0.1 uV. `notes` are onsets with texts."""
    names = [*labels, "EDF Annotations"]

    def field(width, *values):
        return b"".join(str(value).encode().ljust(width) for value in values)

    def each(width, value):
        return field(width, *[value] * len(names))

    data = field(8, 0) + field(80, "X X X X", "Startdate X X X X") + field(8, "01.01.24", "10.00.00")
    data += field(8, 256 * (len(names) + 1)) + field(44, "EDF+D") + field(8, len(starts), 1) + field(4, len(names))
    data += field(16, *names) + each(80, "") + each(8, "uV") + each(8, -3276.8) + each(8, 3276.7) + each(8, -32768)
    data += each(8, 32767) + each(80, "") + field(8, *[rate] * len(labels), 64) + each(32, "")
    for index, start in enumerate(starts):
        text = f"+{start}\x14\x14\0" + "".join(f"+{at}\x14{note}\x14\0" for at, note in notes if not index)
        record = np.round(10 * signal[:, index * rate : (index + 1) * rate]).astype("<i2")
        data += record.tobytes() + text.encode().ljust(128, b"\0")
    Path(path).write_bytes(data)


def write_brainvision(stem, signal, labels, rate, segments, notes=()):
    """`segments` are each one's first sample and its time in seconds, and `notes` are samples with texts."""
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={stem}.eeg\n"
    channels = "".join(f"Ch{number}={label},,1,\u00b5V\n" for number, label in enumerate(labels, 1))
    Path(f"{stem}.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={stem}.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation=MULTIPLEXED\nNumberOfChannels={len(labels)}\nSamplingInterval={1e6 / rate}\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{channels}",
        "utf-8",
    )
    noon = datetime(2024, 1, 1, 12)
    lines = [f"New Segment,,{row + 1},1,0,{noon + timedelta(seconds=at):%Y%m%d%H%M%S%f}" for row, at in segments]
    lines += [f"Comment,{text},{row + 1},1,0" for row, text in notes]
    entries = "".join(f"Mk{number}={line}\n" for number, line in enumerate(lines, 1))
    Path(f"{stem}.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n{entries}"
    )
    signal.T.astype("<f4").tofile(f"{stem}.eeg")


def cyton_table(signal, stamps):
    """The 24 columns that BrainFlow writes for eight channels."""
    table = np.zeros((len(stamps), 24))
    table[:, 0], table[:, 1:9], table[:, 12], table[:, 22] = np.arange(len(stamps)) % 256, signal.T, 192, stamps
    return table
