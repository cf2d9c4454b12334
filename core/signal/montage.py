"""Electrode sites of the 10-20 system and its 10-10 and 10-5 extensions, on a unit sphere."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np

from core.arrays import Bools, Floats

# Rows from front to back, 5 % of the nasion-inion arc apart, with the prefix of their outer (7-10) sites.
_ROWS = ("Fp", "AFp", "AF", "AFF", "F", "FFC", "FC", "FCC", "C", "CCP", "CP", "CPP", "P", "PPO", "PO", "POO", "O")
_TEMPORAL = {"FFC": "FFT", "FC": "FT", "FCC": "FTT", "C": "T", "CCP": "TTP", "CP": "TP", "CPP": "TPP"}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "O9": "I1", "O10": "I2"}
# What recorders add to a site's name: a prefix, the name of the reference, or padding.
_LINKED_EARS = r"\(?[AM][12]\s?[+/&,]?\s?[AM][12]\)?(/2)?|\(?[AM]12\)?|LM|LINKED(\s?EARS)?"
_DECORATION = re.compile(
    rf"^(EEG|RAW)[\s._:-]*|[\s_:-]+(REF|LE|RE|AR|AVG|AV|CAR|A1|A2|M1|M2|AA|{_LINKED_EARS})$|[.\s]+$"
)

_MOST_LABELS = 0.75  # share of the labels with a reference that must agree on it, for it to be common

_DEAP = "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2"
# The sites of common caps and headsets, in the order of their channels.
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

# Degrees from the vertex to the rings around the head.
_EQUATOR = 90  # Fpz, T7, Oz
_HALF_BELOW = 101.25  # OIz, T9h: 5 % of the nasion-inion arc lower
_BELOW = 112.5  # Nz, T9, Iz: 10 % lower
_ROW_DEGREES = 11.25  # between rows, along the midline
# The right-hand sites that lie in no row: prefix, suffix, and degrees from the vertex and from the nose.
_OUTLYING = (
    ("I", "", _BELOW, 162),
    ("OI", "", _HALF_BELOW, 162),
    ("CB", "", 110, 155),
    ("M", "", 125, 105),
    ("OI", "h", _HALF_BELOW, 171),
    ("I", "h", _BELOW, 171),
    ("A", "", 130, 90),
)
_FOREHEAD = 0.8  # how far forward on the unit sphere
_BESIDE_EYES = ("F7", "F8"), ("F9", "F10"), ("AF7", "AF8"), ("FT7", "FT8"), ("Fp1", "Fp2")  # the best pair first


def _point(from_vertex: float, from_nose: float) -> Floats:
    """The unit vector at these angles in degrees, with x to the right, y to the nose and z up."""
    polar, azimuth = np.radians([from_vertex, from_nose])
    return np.array([np.sin(polar) * np.sin(azimuth), np.sin(polar) * np.cos(azimuth), np.cos(polar)])


def _along(middle: Floats, outer: Floats, share: float) -> Floats:
    """The point at `share` of the way from a row's midline site to its right outer site.

    The row is the circle through its midline site and both outer sites.
    """
    inward = outer * [0, 1, 1] - middle  # to the midpoint of the chord between the outer sites
    depth = np.linalg.norm(inward)
    half_chord = outer[0]
    radius = (half_chord**2 + depth**2) / (2 * depth)
    angle = share * np.arctan2(half_chord, radius - depth)
    return np.asarray(middle + inward / depth * radius * (1 - np.cos(angle)) + [radius * np.sin(angle), 0, 0])


def _pair(prefix: str, even: int, right: Floats, suffix: str = "") -> dict[str, Floats]:
    """An even-numbered site on the right, and its odd-numbered mirror image. The suffix `h` marks a 10-5 half step."""
    return {f"{prefix}{even}{suffix}": right, f"{prefix}{even - 1}{suffix}": right * [-1, 1, 1]}


def _row_sites(index: int, row: str) -> dict[str, Floats]:
    """The sites of one of _ROWS, from the midline outward."""
    azimuth = 18 + 9 * index  # the outer sites go round the equator from Fp2 to O2
    middle = _point(_EQUATOR - _ROW_DEGREES * index, 0)
    outer = _point(_EQUATOR, azimuth)
    sites = {f"{row}z": middle}
    if row in ("Fp", "O"):  # these lie on the equator, and end at sites 1 and 2
        halfway = (outer + middle) / np.linalg.norm(outer + middle)
        return sites | _pair(row, 2, outer) | _pair(row, 2, halfway, "h")
    outer_prefix = _TEMPORAL.get(row, row)
    for even in (2, 4, 6, 8):
        prefix = outer_prefix if even == 8 else row
        sites |= _pair(prefix, even, _along(middle, outer, even / 8))
        sites |= _pair(prefix, even, _along(middle, outer, (even - 1) / 8), "h")
    sites |= _pair(outer_prefix, 10, _point(_BELOW, azimuth))
    sites |= _pair(outer_prefix, 10, _point(_HALF_BELOW, azimuth), "h")
    return sites


@cache
def _sites() -> dict[str, Floats]:
    """The unit vector of every known site. The Fpz-T7-Oz ring is the equator, as on BioSemi's and BESA's spheres."""
    sites = {"Nz": _point(_BELOW, 0), "Iz": _point(_BELOW, 180), "OIz": _point(_HALF_BELOW, 180)}
    for index, row in enumerate(_ROWS):
        sites |= _row_sites(index, row)
    for prefix, suffix, from_vertex, from_nose in _OUTLYING:
        sites |= _pair(prefix, 2, _point(from_vertex, from_nose), suffix)
    return sites


@cache
def _spellings() -> dict[str, str]:
    """The standard name for each name in capitals, old names included."""
    return {name.upper(): name for name in _sites()} | _OLD_NAMES


def site(label: str) -> str | None:
    """Find the standard name behind a label such as `EEG FP1-REF`, `Fp1.` or `T3`, if there is one."""
    bare = _DECORATION.sub("", label.strip().upper())
    return _spellings().get(bare)


def without_common_reference(labels: Sequence[str]) -> list[str]:
    """Take off the reference that most sites' labels end in, as in `C3-Pz`, `C4-Pz`, `O1-Pz`."""
    pairs = [_site_and_reference(label) for label in labels]
    references = Counter(pair[1] for pair in pairs if pair)
    if not references:
        return list(labels)
    reference, count = references.most_common(1)[0]
    if count < 2 or count < _MOST_LABELS * references.total():
        return list(labels)
    ending = re.compile(rf"\s*[-:]\s*{re.escape(reference)}\s*$", re.IGNORECASE)
    return [ending.sub("", label) for label in labels]


def is_bipolar(labels: Sequence[str]) -> bool:
    """Whether most labels name the difference of two sites, as in `Fp1-F7`, `F7-T7`, with no reference in common."""
    pairs = [_site_and_reference(label) for label in without_common_reference(labels)]
    return 2 * sum(bool(pair and site(pair[1])) for pair in pairs) > len(labels)


def _site_and_reference(label: str) -> tuple[str, str] | None:
    """The two halves of a label that is a site and then something that is no known decoration."""
    match = re.fullmatch(r"(.+?)\s*[-:]\s*(\w+)(?:-\d)?", re.sub(r"(?i)^EEG[\s._:-]*", "", label.strip()))
    if site(label) or not (match and site(match[1])):
        return None
    return match[1], match[2].upper()


def positions(channels: Sequence[str]) -> Floats:
    """Place channels on the head, as (n_channels, 3) unit vectors with x to the right, y to the nose and z up.

    A channel that is no known site has NaN.
    """
    if is_bank_naming(channels):
        return np.full((len(channels), 3), np.nan)
    unknown = np.full(3, np.nan)
    return np.array([_sites().get(name, unknown) for name in channels]).reshape(-1, 3)


def flat_positions(channels: Sequence[str]) -> Floats:
    """Place channels on a map of the head seen from above, nose up: (n_channels, 2), with Fpz-T7-Oz at radius 1."""
    right, forward, up = positions(channels).T
    azimuth = np.arctan2(right, forward)
    radius = np.arccos(np.clip(up, -1, 1)) / (np.pi / 2)
    return np.column_stack([radius * np.sin(azimuth), radius * np.cos(azimuth)])


def is_bank_naming(labels: Sequence[str]) -> bool:
    """Whether labels count through banks (A1, A2, A3, ...), so that `C3` or `F3` is a socket and not a site."""
    return {"A1", "A2", "A3", "A4"} <= {label.strip().upper() for label in labels}


def is_frontal(channels: Sequence[str]) -> Bools:
    """Which channels lie on the forehead or at the temples, where the eyes are seen (F7, AF3, Fp1, ...)."""
    _, forward, up = positions(channels).T
    at_temple = (forward > 0.5) & (up < 0.2)
    return np.asarray(is_above_eyes(channels) | at_temple)


def is_above_eyes(channels: Sequence[str]) -> Bools:
    """Which channels lie on the forehead: Fp1, Fpz, AF7, AF3 and the like."""
    return np.asarray(positions(channels)[:, 1] > _FOREHEAD)


def eye_derivations(channels: Sequence[str]) -> Floats:
    """The (2, n_channels) weights that show the eyes' movement: from side to side, and up and down.

    A row is zero if the cap has no sites for it.
    """
    derivations = np.zeros((2, len(channels)), np.float32)
    is_placed = not np.isnan(positions(channels)).all()  # the socket F7 is not the site F7
    for left, right in _BESIDE_EYES:
        if is_placed and left in channels and right in channels:
            derivations[0, [channels.index(left), channels.index(right)]] = 1, -1
            break
    forehead = is_above_eyes(channels)
    if forehead.any() and not forehead.all():
        derivations[1] = forehead / forehead.sum() - ~forehead / (~forehead).sum()
    return derivations
