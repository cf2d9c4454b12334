"""Choosing where live signal comes from."""

from core.errors import InputError
from monitor.sources.live.headset import Headset


def chosen_sender(stream: str | None, board: str | None, address: str | None) -> str | Headset | None:
    """Read --stream, --board and --address. Raises InputError if they conflict, or there is no such board."""
    if stream and board:
        raise InputError("--stream and --board both say where the EEG comes from. Leave one out.")
    if address and not board:
        raise InputError("--address says where a board is. Add --board NAME.")
    if not board:
        return stream
    headset = Headset(board, address or "")
    headset.kind()
    return headset
