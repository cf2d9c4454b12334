"""Which LSL streams carry markers, and which of their samples are markers, live and in XDF files alike."""

import re
from collections.abc import Sequence

_MARKER_WORDS = re.compile(r"marker|event|trig|stim(?!at)|\bcues?\b|annotation|\btags?\b", re.IGNORECASE)
_TIME_WORDS = re.compile(r"time|stamp|latency|duration", re.IGNORECASE)
_UNIX_TIMES = 1.2e9, 4e9  # from 2008 on
_NEXT_SAMPLE = 1.5  # sampling periods, within which a sample follows the last without a break


def is_called_markers(name: str, stream_type: str) -> bool:
    """Whether a stream's type says that it holds markers, or failing a type, its name."""
    return bool(_MARKER_WORDS.search(stream_type or name))


def holds_markers(name: str, stream_type: str, is_text: bool, rate: float, n_channels: int) -> bool:
    """Whether a stream is to be read as markers. One without a regular rate may as well be a mouse or a heartbeat."""
    if is_called_markers(name, stream_type):
        return True
    if stream_type.startswith("Emotion"):  # a bed or a ward of this program
        return False
    is_named_so = n_channels == 1 and (not stream_type or bool(_MARKER_WORDS.search(name)))
    return not rate and (is_text or is_named_so)


class MarkerTexts:
    """Turns one marker stream's samples into texts.

    A stream with a regular rate may send all the time, as a trigger channel does. Then only a change to something other
    than nothing is a marker. Among several columns, those that hold a time are no part of the text.
    """

    def __init__(self, rate: float, labels: Sequence[str] = ()) -> None:
        self._time_columns = {index for index, label in enumerate(labels) if _TIME_WORDS.search(label)}
        self._rate = rate
        self._last = "", float("-inf")

    def text_of(self, values: Sequence[str | float], stamp: float) -> str | None:
        """The marker that the next sample is, if it is one."""
        others = [value for index, value in enumerate(values) if not (index in self._time_columns or _is_date(value))]
        values = others or values
        text = " ".join(value if isinstance(value, str) else _number(value) for value in values)
        last_text, last_stamp = self._last
        self._last = text, stamp
        if not self._rate:
            return text
        is_nothing = not text.strip("0 ")
        is_held = text == last_text and stamp - last_stamp < _NEXT_SAMPLE / self._rate
        return None if is_nothing or is_held else text


def _is_date(value: str | float) -> bool:
    return not isinstance(value, str) and _UNIX_TIMES[0] < value < _UNIX_TIMES[1]


def _number(value: float) -> str:
    """A code in full: with `g`, 1234567 would become 1.23457e+06."""
    return str(int(value)) if float(value).is_integer() else f"{value:g}"
