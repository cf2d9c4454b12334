"""Loading BrainFlow, and what it knows of each board's rows. Its files and its live boards have the same ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from core.errors import InputError


@cache
def library() -> Any:
    """BrainFlow's `board_shim` module, loaded on first use. Raises InputError if its native library cannot be."""
    try:
        from brainflow import board_shim

        # It asks for the folder of a module, which only Python 3.12 allows, and else needs the retired pkg_resources.
        board_shim.files = lambda _: files("brainflow")
        board_shim.BoardShim.disable_board_logger()
    except (ImportError, OSError) as error:
        raise InputError(f"BrainFlow cannot be loaded on this computer: {error}") from None
    return board_shim


class PulseRows(NamedTuple):
    """Where a board has its pulse wave, if that comes apart from its EEG, in BrainFlow's ancillary preset."""

    rate: float  # Hz
    wave: int
    time: int


@dataclass(frozen=True)
class BoardDescription:
    """One kind of headset, and which of its rows is what."""

    number: int  # BrainFlow's id
    rate: float  # Hz
    types: tuple[str, ...]  # of every row
    labels: tuple[str, ...]  # likewise; empty for an electrode whose site is not known
    pulse: PulseRows | None = None


@cache
def boards() -> Mapping[str, BoardDescription]:
    """Every board with EEG, by a name such as `cyton-daisy`."""
    shim = library()
    found = {}
    for board_id in shim.BoardIds:
        try:
            description = shim.BoardShim.get_board_descr(board_id)
        except shim.BrainFlowError:
            continue
        if len(description.get("eeg_channels", ())) > 1:
            name = board_id.name.lower().replace("_board", "").replace("_", "-")
            found[name] = replace(_board(board_id.value, description), pulse=_pulse_rows(board_id))
    return found


def _pulse_rows(board_id: Any) -> PulseRows | None:
    """Only a Muse has these. Of its three lights the second shows the pulse, and the first is ambient."""
    shim = library()
    ancillary = shim.BrainFlowPresets.ANCILLARY_PRESET
    if ancillary not in shim.BoardShim.get_board_presets(board_id):
        return None
    rows = shim.BoardShim.get_board_descr(board_id, ancillary)
    if "ppg_channels" not in rows:
        return None
    return PulseRows(rows["sampling_rate"], rows["ppg_channels"][1], rows["timestamp_channel"])


def _board(number: int, description: Mapping[str, Any]) -> BoardDescription:
    types = ["aux"] * description["num_rows"]
    labels = [f"aux {row + 1}" for row in range(len(types))]
    for key, kind in (("package_num_channel", "counter"), ("timestamp_channel", "time"), ("marker_channel", "marker")):
        if key in description:
            types[description[key]] = labels[description[key]] = kind
    for key, kind in (("ppg_channels", "ppg"), ("ecg_channels", "ecg")):  # a row that can also be EEG is taken as that
        for row in description.get(key, ()):
            types[row] = kind
    sites = description.get("eeg_names", "").split(",")
    for index, row in enumerate(description["eeg_channels"]):
        types[row] = "eeg"
        labels[row] = sites[index] if index < len(sites) else ""
    return BoardDescription(number, description["sampling_rate"], tuple(types), tuple(labels))
