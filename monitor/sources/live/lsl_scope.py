"""How far LSL may reach. liblsl reads its configuration once, so this is chosen before its first use."""

import os
from pathlib import Path

from core.errors import InputError

_QUIET = "[log]\nlevel = -3\n"
# liblsl falls back to site-wide multicast on any mistake here, without a word. A test watches its packets.
# Without multicast, outlets are found by asking each port in the range; the usual 32 are too few for a ward.
LOOPBACK = (
    "[lab]\nKnownPeers = {127.0.0.1}\n"
    "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
    "Interfaces = {127.0.0.1}\nMachineAddresses = {127.0.0.1}\n"
    "[ports]\nIPv6 = disable\nPortRange = 128\n" + _QUIET
)
_lan = False


def choose(lan: bool) -> None:
    """Let LSL reach the local network if `lan` is set.

    A later call does not take that back, since --lan may stand before or after the command.
    """
    global _lan
    _lan |= lan


def configuration() -> str | None:
    """The configuration to give liblsl, or None where the user has one of their own, which is left in force.

    Raises InputError if LSLAPICFG names a file that does not exist.
    """
    if named := os.environ.get("LSLAPICFG"):
        if not Path(named).is_file():
            raise InputError(f"LSLAPICFG names {named}, which does not exist. Correct it or unset it.")
        return None
    searched_by_liblsl = Path(), Path.home() / "lsl_api", Path("/etc/lsl_api")
    if any((folder / "lsl_api.cfg").is_file() for folder in searched_by_liblsl):
        return None
    return _QUIET if _lan else LOOPBACK
