"""What the window offers to choose from: streams and headsets."""

from collections.abc import Callable, Iterable

from core.errors import InputError
from gui.pages.start import IN_USE
from gui.panels.dialogs import ask_headset
from monitor.desktop.navigator import Navigator
from monitor.sources.intake.boards import boards
from monitor.sources.live import lsl
from monitor.sources.live.claims import is_in_use
from monitor.sources.live.headset import Headset

_STREAM_LIST_MILLISECONDS = 500  # how often the streams are listed afresh
_FORGET_STREAM_SECONDS = 3.0  # a stream that has not answered for so long leaves the list
_COMMON_BOARDS = "cyton", "ganglion", "muse", "unicorn"  # are listed first


def stream_lines(streams: Iterable[lsl.Stream]) -> dict[str, str]:
    """The start page's line for each stream that could be EEG, by its uid, in order of name."""
    candidates = [stream for stream in streams if stream.could_be_eeg]
    candidates.sort(key=lambda stream: (stream.name, stream.uid))
    return {
        stream.uid: f"{stream.name}\n{stream.n_channels} channels, {stream.rate:g} Hz\non {stream.host}"
        + (f"\n{IN_USE}" if is_in_use(stream.uid) else "")
        for stream in candidates
    }


def keep_listing_streams(navigator: Navigator, show: Callable[[list[lsl.Stream]], None]) -> None:
    """Tell `show` of the LSL streams again and again, until the page is left."""
    try:
        resolver = lsl.library().ContinuousResolver(forget_after=_FORGET_STREAM_SECONDS)
    except InputError as error:
        navigator.complain(error)
        return
    navigator.every(_STREAM_LIST_MILLISECONDS, lambda: show(list(map(lsl.Stream.of, resolver.results()))))


def ask_for_headset(navigator: Navigator, choose: Callable[[Headset], None]) -> None:
    """Ask which headset to connect. An InputError from `choose` keeps the question open."""

    def connect(board: str, address: str) -> str:
        try:
            choose(Headset(board, address))
        except InputError as error:
            return str(error)
        return ""

    try:
        names = sorted(boards(), key=lambda name: (not name.startswith(_COMMON_BOARDS), name))
    except InputError as error:
        navigator.complain(error)
        return
    ask_headset(navigator.shell, names, connect)
