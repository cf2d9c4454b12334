"""The channels' faults, by name and in words."""

from collections import Counter
from collections.abc import Callable, Mapping

from core.arrays import Ints
from core.signal.quality import State

_BRIDGED = int(State.BRIDGED)
_FAULT_NAMES = [state.name.lower() for state in State]
_MOST_NAMED_CHANNELS = 4  # with one fault; more are only counted


def faults(channels: tuple[str, ...], states: Ints) -> dict[str, str]:
    """Name the fault of each channel that is not good, from one window's (n_channels,) states."""
    return {channels[index]: _FAULT_NAMES[state] for index, state in enumerate(states.tolist()) if state > _BRIDGED}


def fault_words(fault: str) -> str:
    """What a fault is called on the screen."""
    return "without contact" if fault == "railed" else fault


def describe_faults(faults: Mapping[str, str], words: Callable[[str], str] = fault_words) -> str:
    """Sum up the channels' faults, the commonest first, as in `9 channels muscle; Fp1, Fp2 flat`."""
    parts = []
    for fault, count in Counter(faults.values()).most_common():
        if count <= _MOST_NAMED_CHANNELS:
            channels = ", ".join(channel for channel in faults if faults[channel] == fault)
        else:
            channels = f"{count} channels"
        parts.append(f"{channels} {words(fault)}")
    return "; ".join(parts)
