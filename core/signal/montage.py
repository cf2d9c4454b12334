"""Electrode sites of the 10-20 system and its 10-10 and 10-5 extensions, on a unit sphere."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from core.arrays import Bools, Floats

# Rows from front to back, 5 % of the nasion-inion arc apart, with the prefix of their outer (7-10) sites.
_ROWS = ("Fp", "AFp", "AF", "AFF", "F", "FFC", "FC", "FCC", "C", "CCP", "CP", "CPP", "P", "PPO", "PO", "POO", "O")
_TEMPORAL = {"FFC": "FFT", "FC": "FT", "FCC": "FTT", "C": "T", "CCP": "TTP", "CP": "TP", "CPP": "TPP"}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "O9": "I1", "O10": "I2"}
_DECORATION = re.compile(r"^(EEG|RAW)[\s._:-]*|[\s_:-]+(REF|LE|RE|AR|AVG|AV|CAR|A1|A2|A1A2|M1|M2|AA)$|[.\s]+$")

_DEAP = "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2"
_CAPS = {
    "biosemi16": "Fp1 Fp2 F4 Fz F3 T7 C3 Cz C4 T8 P4 Pz P3 O1 Oz O2",
    "biosemi32": "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 "
    "AF4 Fp2 Fz Cz",
    "biosemi64": "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz "
    "POz Pz CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 "
    "P10 PO8 PO4 O2",
    "deap": _DEAP,
    "emotiv14": "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4",
    "muse": "TP9 AF7 AF8 TP10",
    "openbci8": "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
    "openbci16": "Fp1 Fp2 C3 C4 P7 P8 O1 O2 F7 F8 F3 F4 T7 T8 P3 P4",
    "unicorn": "Fz C3 Cz C4 Pz PO7 Oz PO8",
}
CAPS = {name: tuple(sites.split()) for name, sites in _CAPS.items()}


def _point(from_vertex: float, from_nose: float) -> Floats:
    """x to the right, y to the nose, z up; angles in degrees."""
    polar, azimuth = np.radians([from_vertex, from_nose])
    return np.array([np.sin(polar) * np.sin(azimuth), np.sin(polar) * np.cos(azimuth), np.cos(polar)])


def _along(middle: Floats, outer: Floats, share: float) -> Floats:
    """The point at `share` of the way along the row's circle, which passes through both outer sites."""
    inward = outer * [0, 1, 1] - middle
    depth = np.linalg.norm(inward)
    radius = (outer[0] ** 2 + depth**2) / (2 * depth)
    angle = share * np.arctan2(outer[0], radius - depth)
    return np.asarray(middle + inward / depth * radius * (1 - np.cos(angle)) + [radius * np.sin(angle), 0, 0])


@cache
def _sites() -> dict[str, Floats]:
    """The Fpz-T7-Oz ring is the equator, as on BioSemi's and BESA's spheres."""
    sites = {"Nz": _point(112.5, 0), "Iz": _point(112.5, 180), "OIz": _point(101.25, 180)}

    def pair(prefix: str, even: int, right: Floats, half: str = "") -> None:
        sites[f"{prefix}{even}{half}"] = right
        sites[f"{prefix}{even - 1}{half}"] = right * [-1, 1, 1]

    for index, row in enumerate(_ROWS):
        azimuth, tilt = 18 + 9 * index, 90 - 11.25 * index
        middle, outer = _point(tilt, 0), _point(90, azimuth)
        sites[f"{row}z"] = middle
        if row in ("Fp", "O"):
            pair(row, 2, outer)
            pair(row, 2, (outer + middle) / np.linalg.norm(outer + middle), "h")
            continue
        for even in (2, 4, 6, 8):
            prefix = _TEMPORAL.get(row, row) if even == 8 else row
            pair(prefix, even, _along(middle, outer, even / 8))
            pair(prefix, even, _along(middle, outer, (even - 1) / 8), "h")
        pair(_TEMPORAL.get(row, row), 10, _point(112.5, azimuth))
        pair(_TEMPORAL.get(row, row), 10, _point(101.25, azimuth), "h")
    for prefix, polar, azimuth in (("I", 112.5, 162), ("OI", 101.25, 162), ("CB", 110, 155), ("M", 125, 105)):
        pair(prefix, 2, _point(polar, azimuth))
    pair("OI", 2, _point(101.25, 171), "h")
    pair("I", 2, _point(112.5, 171), "h")
    pair("A", 2, _point(130, 90))
    return sites


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in _sites()} | _OLD_NAMES


def site(label: str) -> str | None:
    """The standard name behind a label such as `EEG FP1-REF`, `Fp1.` or `T3`, if there is one."""
    return _spellings().get(_DECORATION.sub("", label.strip().upper()))


def positions(channels: Sequence[str]) -> Floats:
    """(n_channels, 3) unit vectors; NaN for a channel that is no known site."""
    if is_bank_naming(channels):
        return np.full((len(channels), 3), np.nan)
    return np.array([_sites().get(name, np.full(3, np.nan)) for name in channels]).reshape(-1, 3)


def flat_positions(channels: Sequence[str]) -> Floats:
    """(n_channels, 2) as seen from above, nose up, with the Fpz-T7-Oz ring at radius 1."""
    points = positions(channels)
    azimuth = np.arctan2(points[:, 0], points[:, 1])
    radius = np.arccos(np.clip(points[:, 2], -1, 1)) / (np.pi / 2)
    return np.column_stack([radius * np.sin(azimuth), radius * np.cos(azimuth)])


def is_bank_naming(labels: Sequence[str]) -> bool:
    """Whether labels count through banks (A1, A2, A3, ...), so that `C3` or `F3` is a socket and not a site."""
    return {"A1", "A2", "A3", "A4"} <= {label.strip().upper() for label in labels}


def is_frontal(channels: Sequence[str]) -> Bools:
    """Which channels lie on the forehead or at the temples, where the eyes are seen (F7, AF3, Fp1, ...)."""
    _, forward, up = positions(channels).T
    return np.asarray((forward > 0.8) | ((forward > 0.5) & (up < 0.2)))
