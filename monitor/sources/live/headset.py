"""A headset without an LSL program, through BrainFlow. It is one more receiver, with the same faults and alerts."""

import ipaddress
import re
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.signal.montage import site
from monitor.sources.intake import boards
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import checked_rate
from monitor.sources.live import elapsed, lsl
from monitor.sources.live.runs import RING_SECONDS, Receiver
from monitor.storage.text import number

# By a pattern of boards' names: the samples for each step of the counter, and the count at which it starts again.
_COUNTERS = {
    r"muse-(2016|2|s)(-bled)?": (12.0, 65536),
    r"cyton(-wifi)?|synthetic": (1.0, 256),
    r"cyton-daisy": (0.5, 256),
    r"unicorn": (1.0, 2**32),
}
_MOST_DISAGREEMENT = 0.4  # seconds between the counter and the stamps; a Cyton's goes round once in a second
_LONGEST_LOSS = 2.0  # seconds; a longer one shows in the stamps, or as silence

_PLAYBACK = "playback:"  # before a board's name, for a file that it wrote
_SYNTHETIC = "synthetic"
_WIRED_BY_HAND = "cyton", "pieeg", "ntl"  # BrainFlow gives these their makers' usual sites
_WIFI_PORT = 6789  # on this computer, to which OpenBCI's WiFi shield is told to send; any free one would do
_PULSE = "PPG"  # what --heart calls a Muse's pulse wave
_POLL_SECONDS = 0.02
_RECONNECT_SECONDS = 5.0  # of silence
_IN_USE = threading.Lock()  # BrainFlow refuses a board that has not been released yet
_ANY_HEADSET = "any"  # the key under which the user may accept whichever headset answers


class PackageCounter:
    """Puts empty samples where a board's counter skips, so that they are bridged or reported like any other loss."""

    def __init__(self, rate: float, samples_per_count: float, modulus: int) -> None:
        self._rate = rate
        self._samples_per_count = samples_per_count
        self._modulus = modulus
        self._last: tuple[float, float] | None = None  # the count and the stamp of the latest sample

    @classmethod
    def of(cls, board: str, rate: float) -> Self | None:
        """The counter of a board, or None if it is not known how that one counts."""
        return next((cls(rate, *kind) for name, kind in _COUNTERS.items() if re.fullmatch(name, board)), None)

    def fill(self, values: Floats, counts: Floats, stamps: Floats) -> tuple[Floats, Floats]:
        """Return (n_samples, n_columns) values with a row of NaN for each that was lost, and stamps for them all."""
        last_count, last_stamp = self._last or (counts[0], stamps[0])
        self._last = counts[-1], stamps[-1]
        steps = np.diff(counts, prepend=last_count) % self._modulus
        package = max(1, round(self._samples_per_count))
        n_lost = np.nan_to_num(steps * self._samples_per_count - package).clip(min=0)

        # BrainFlow spreads a package's stamps over the time since the last one, so only its last stamp is true.
        package_ends = np.minimum(np.arange(len(counts)) + package - 1, len(counts) - 1)
        elapsed = stamps[package_ends] - np.append(last_stamp, stamps[:-1])
        is_whole = package_ends == np.arange(len(counts)) + package - 1
        is_believable = (abs(elapsed - (n_lost + package) / self._rate) < _MOST_DISAGREEMENT) | ~is_whole
        n_lost = np.where(is_believable & (n_lost <= _LONGEST_LOSS * self._rate), n_lost, 0).astype(int)
        if not n_lost.any():
            return values, stamps

        places = np.arange(len(counts)) + np.cumsum(n_lost)
        filled = np.full((places[-1] + 1, values.shape[1]), np.nan)
        filled[places] = values
        is_true = np.ones(len(counts), bool)
        for start in np.flatnonzero(n_lost):
            is_true[start : package_ends[start]] = False
        true_places = np.append(-1, places[is_true])
        return filled, np.interp(np.arange(len(filled)), true_places, np.append(last_stamp, stamps[is_true]))


@dataclass(frozen=True)
class Headset:
    """Which board to open, and where: a serial port, a MAC or IP address, a serial number, or for playback a file."""

    board: str
    address: str = ""

    @property
    def is_playback(self) -> bool:
        """Whether it is a file that BrainFlow plays."""
        return self.board.lower().startswith(_PLAYBACK)

    @property
    def is_one_device(self) -> bool:
        """Whether the address names a headset. A port names only a dongle, which takes whichever headset answers."""
        return bool(self.address.strip()) and "serial_port" not in self.parameters()

    def kind(self) -> tuple[str, boards.BoardDescription]:
        """The board's proper name and its description. Raises InputError for an unknown one, or a missing file."""
        name = re.sub(r"[\s_]+", "-", self.board.strip().lower().removeprefix(_PLAYBACK)).replace("-board", "")
        known = boards.boards()
        if name not in known:
            alike = [other for other in known if name and other.startswith(name)] or get_close_matches(name, known)
            raise InputError(f'BrainFlow has no board "{self.board}". Choose one of: {", ".join(alike or known)}.')
        if self.is_playback and not Path(self.address).is_file():
            raise InputError(
                f'Playback needs a file that BrainFlow wrote as its address, and "{self.address}" is none.'
            )
        return name, known[name]

    def parameters(self) -> dict[str, object]:
        """The address as BrainFlow's parameters, by what it looks like."""
        address = self.address.strip()
        if self.is_playback:
            ancillary = Path(address).with_stem(f"{Path(address).stem}-ancillary")
            more = {"file_anc": str(ancillary)} if ancillary.is_file() else {}
            return {"file": address, "master_board": self.kind()[1].number, **more}
        if re.match(r"/|(\\\\\.\\)?COM\d+$", address, re.IGNORECASE):
            return {"serial_port": address}
        if re.fullmatch(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|[0-9a-f-]{36}", address, re.IGNORECASE):  # macOS has UUIDs
            return {"mac_address": address}
        host, _, port = address.partition(":")
        default_port = _WIFI_PORT if self.board.strip().lower().removesuffix("_board").endswith("wifi") else 0
        with suppress(ValueError):
            ipaddress.IPv4Address(host)
            return {"ip_address": host, "ip_port": int(port or default_port)}
        if default_port and not address:
            return {"ip_port": default_port}
        return {"serial_number": address} if address else {}


def _markers_in(file: Path, board: boards.BoardDescription) -> list[float]:
    """The marker of each sample in a file for playback, or 0. Raises InputError if it has no samples of this board."""
    column = board.types.index("marker") if "marker" in board.types else 0
    with file.open(errors="replace") as lines:
        rows = (re.split("[\t,]", line.strip().rstrip(",")) for line in lines)
        markers = [number(cells[column]) or 0 for cells in rows if len(cells) == len(board.types)]
    if not markers:
        raise InputError(f"{file} has no rows of {len(board.types)} numbers, as this board writes. Is it another's?")
    return markers


class HeadsetReceiver(Receiver):
    """The thread that opens a headset, takes its samples, and opens it again when they stop.

    Without an address, or through a dongle, a board takes whichever headset answers first. So then it is opened again
    only once the user has accepted that.
    """

    def __init__(self, headset: Headset, overrides: Overrides) -> None:
        super().__init__()
        self._headset = headset
        self._name, self._board = headset.kind()
        self._header = self._describe(overrides)
        self._rate = checked_rate(self._header, overrides)
        self._counter: PackageCounter | None = None
        self._file_markers = _markers_in(Path(headset.address), self._board) if headset.is_playback else None
        self._n_taken = 0
        self._pulse = self._board.pulse if (overrides.heart or "").strip().upper() == _PULSE else None
        if self._pulse:
            self.lead.begin(_PULSE, "pulse", self._pulse.rate)

    def _describe(self, overrides: Overrides) -> Header:
        board = self._board
        warnings = []
        if self._name.startswith(_WIRED_BY_HAND) and any(map(site, board.labels)) and not overrides.channels:
            warnings.append(
                "The sites are this board's usual ones. If it is wired otherwise, give them with --channels."
            )
        is_simulated = self._name == _SYNTHETIC
        units = ("uV",) * len(board.types)
        header = Header(self._name, board.labels, board.types, units, board.rate, (), is_simulated, tuple(warnings))
        return replace(header, has_sure_types=True, other_leads=(_PULSE,) if board.pulse else ())

    def receive(self) -> None:
        """Follow the headset. Raises InputError if it cannot be opened at first."""
        shim = boards.library()
        while not self.stopping.is_set():
            try:
                with _IN_USE:
                    self._follow(shim)
                if self.has_ended:
                    return
            except shim.BrainFlowError as error:
                self.obstacle = f"{self._name} cannot be opened ({error}). {self._advice()}"
                if not self.has_samples:
                    raise InputError(self.obstacle) from None
            self._await_leave_to_reopen()

    def _advice(self) -> str:
        if self._headset.address:
            return f"Check that it is on, that no other program has it, and that {self._headset.address} is right."
        return "Check that it is on, and give its port or address with --address."

    def _await_leave_to_reopen(self) -> None:
        self.stopping.wait(1)
        if not self._headset.is_one_device and self._name != _SYNTHETIC:
            self.stranger = _ANY_HEADSET, f"The nearest {self._name} headset"
            while self.accepted != _ANY_HEADSET and not self.stopping.wait(0.1):
                pass
            self.accepted = ""
            self.stranger = None
        self.break_run(f"{self._name} was opened again.")

    def _follow(self, shim: Any) -> None:
        """Open the board and deliver its samples, until stopped or it has been silent for long. A file just ends."""
        parameters = shim.BrainFlowInputParams()
        vars(parameters).update(self._headset.parameters())
        is_playback = self._headset.is_playback
        board = shim.BoardShim(shim.BoardIds.PLAYBACK_FILE_BOARD if is_playback else self._board.number, parameters)
        try:
            board.prepare_session()
            if is_playback:
                board.config_board("old_timestamps")  # which have the file's gaps
            elif self._pulse:  # a Muse keeps its lights off until told
                board.config_board("p61" if self._name.startswith("muse-s") else "p50")
            board.start_stream(round(RING_SECONDS * self._rate))
            opened = elapsed.now()
            if not self.has_samples:
                self.last_arrival = opened
            self.sender_name = self._name
            self.obstacle = ""
            self._counter = PackageCounter.of(self._name, self._rate)
            while not self.stopping.wait(_POLL_SECONDS):
                self._take_pulse(board, shim)
                self._take(board.get_board_data().T)
                if self._file_markers is not None and self._n_taken >= len(self._file_markers):
                    self.has_ended = True
                    return
                if not is_playback and elapsed.now() - max(opened, self.last_arrival) > _RECONNECT_SECONDS:
                    return
        finally:
            with suppress(shim.BrainFlowError):
                board.release_session()

    def _take_pulse(self, board: Any, shim: Any) -> None:
        if self._pulse:
            with suppress(shim.BrainFlowError):  # the rate is then unknown, which is an alert
                rows = board.get_board_data(preset=shim.BrainFlowPresets.ANCILLARY_PRESET)
                self.lead.add(rows[self._pulse.wave], rows[self._pulse.time], elapsed.now())

    def _take(self, values: Any) -> None:
        if not len(values):
            return
        column = self._board.types.index
        if self._file_markers is not None and "marker" in self._board.types:  # BrainFlow plays them as zeros
            markers = self._file_markers[self._n_taken : self._n_taken + len(values)]
            values[: len(markers), column("marker")] = markers
        self._n_taken += len(values)
        stamps = values[:, column("time")]
        if self._counter:
            values, stamps = self._counter.fill(values, values[:, column("counter")], stamps)
        self.deliver(self._header, self._rate, values, stamps)

    def clock_offset(self) -> float | None:
        """BrainFlow stamps in Unix time."""
        return float(lsl.library().local_clock()) - time.time()
