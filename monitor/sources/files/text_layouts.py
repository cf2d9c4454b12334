"""Text formats whose columns are known from their maker's layout, so that none need be guessed from its values."""

import re
from dataclasses import replace
from pathlib import Path

from monitor.sources.files.file_sets import sibling
from monitor.sources.files.text_format import TextFormat
from monitor.sources.intake.boards import boards
from monitor.sources.intake.header import Header
from monitor.storage.text import read_text

_OPENBCI_COUNT = re.compile(r"^%Number of channels\s*=\s*(\d+)", re.MULTILINE)
_ENOBIO_COUNTS = 32, 20, 8  # of Neuroelectrics' amplifiers
_ENOBIO_LABEL = re.compile(r"^\s*Channel (\d+): *(\S+)", re.MULTILINE)
_NEAR_RATE = 0.015  # share by which a measured rate may miss a board's; 250 and 256 Hz are 2.4 % apart


def with_known_layout(header: Header, path: Path, form: TextFormat) -> Header:
    """Give the header its columns' types if the file is from the OpenBCI GUI, Neuroelectrics or BrainFlow."""
    if path.suffix.lower() == ".easy":
        return _neuroelectrics(header, path)
    if stated := _OPENBCI_COUNT.search(form.preamble):
        n_channels = int(stated[1])
        types = ["counter" if column == 0 else "eeg" if column <= n_channels else "aux" for column in form.columns]
        return replace(header, types=tuple(types), has_sure_types=True)
    return _brainflow(header, form)


def _neuroelectrics(header: Header, path: Path) -> Header:
    """EEG in nanovolts, perhaps other sensors, a marker and the time. The .info file beside it names the sites."""
    info = sibling(path, ".info")
    sites = dict(_ENOBIO_LABEL.findall(read_text(info, "an .info file"))) if info else {}
    n_signals = len(header.labels) - 1
    n_eeg = min(n_signals, len(sites)) or next((count for count in _ENOBIO_COUNTS if count <= n_signals), n_signals)
    labels = [sites.get(str(number), "") if number <= n_eeg else "" for number in range(1, n_signals + 2)]
    types = ["eeg"] * n_eeg + ["aux"] * (n_signals - n_eeg) + ["marker"]
    return replace(header, labels=tuple(labels), types=tuple(types), units=("nV",) * len(types), has_sure_types=True)


def _brainflow(header: Header, form: TextFormat) -> Header:
    """BrainFlow writes no heading, so its board is told by the number of columns, the time's place and the rate.

    Sites are not taken from it: the wires of most boards can go anywhere.
    """
    time = form.time
    if form.heading or time is None or time.column < form.width - 2 or len(form.columns) != form.width - 1:
        return header
    fitting = [
        board for board in boards().values() if len(board.types) == form.width and board.types[time.column] == "time"
    ]
    layouts = {board.types for board in fitting if abs(board.rate / time.rate - 1) < _NEAR_RATE}
    if len(layouts) != 1:
        return header
    (types,) = layouts
    if types.index("counter") not in form.whole_columns:
        return header
    return replace(header, types=tuple(types[column] for column in form.columns), has_sure_types=True)
