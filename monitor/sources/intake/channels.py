"""Which columns are EEG, and what they are called."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from core.signal.montage import CAPS, is_bank_naming, site
from monitor.sources.intake.header import Header

TRIGGER = "trigger"
_KINDS = {
    TRIGGER: r"trig|^trg|^status|^sti(m|\b|\d|\s)|marker|^events?\b|^dig(ital)?\b|^code$",
    "counter": r"count|sample.?(index|num|no\b)|^sample$|^index$|packe?(t|age)|^seq",
    "time": r"time",
    "EOG": r"eog",
    "ECG": r"e[ck]g",
    "EMG": r"emg",
    "reference": r"^(re)?ref|^(cms|drl|gnd|ground)$",
    "auxiliary": r"aux|^exg?\s?\d+$|^ergo?|^acc|gyro|^mag|batt|valid|interpolat|^gsr|^eda|^resp|^plet|^ppg|^temp|"
    r"^analog|^other|not used|^misc|^photic|^sa?p?o2|^cq\b|^eq\b|rawcq|^hsi|headband|^-$",
}
_UNNAMED = re.compile(r"^((eeg|exg)?[\s_:-]*(ch|chan|channel)?[\s_:#-]*\d+)?$", re.IGNORECASE)
_EARS = {"A1", "A2", "M1", "M2"}
_ENOUGH_SITES = 4  # with so many standard names, the other names are not scalp electrodes
_FAINT = 0.05  # of the EEG's size: motion sensors and flags


def _kind(text: str) -> str:
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, text.strip().lower())), "")


def _by_declaration(header: Header, labels: Sequence[str]) -> list[str]:
    """What each column is if it is not EEG, by its name, type and unit."""
    banks = is_bank_naming(labels)
    some_typed = any(kind.lower() == "eeg" for kind in header.types)  # some senders type their EEG as anything
    kinds = []
    for label, kind, unit in zip(labels, header.types, header.units, strict=True):
        named = ("reference" if site(label) in _EARS and not banks else "") if site(label) else _kind(label)
        typed = _kind(kind) or ("auxiliary" if kind and kind.lower() != "eeg" else "")
        if typed == "auxiliary" and not some_typed:
            typed = ""
        kinds.append(named or typed or (TRIGGER if unit.lower() == "code" else ""))
    sites = sum(bool(site(label)) for label, kind in zip(labels, kinds, strict=True) if not kind)
    if not banks and (sites >= _ENOUGH_SITES or 2 * sites > kinds.count("")):
        kinds = [kind or ("" if site(label) else "not a scalp site") for label, kind in zip(labels, kinds, strict=True)]
    return kinds


def _by_behaviour(labels: Sequence[str], kinds: Sequence[str], sample: Floats) -> list[str]:
    """Counters, clocks, triggers and sensors among the columns that have no telling name."""
    kinds = list(kinds)
    sample = sample[np.isfinite(sample).any(axis=1)]
    if len(sample) < 16:
        return kinds
    values = np.nan_to_num(sample.astype(float), posinf=0, neginf=0).clip(-1e30, 1e30)
    steps = np.diff(values, axis=0)
    unnamed = [index for index, label in enumerate(labels) if not kinds[index] and not site(label)]
    for index in unnamed:
        step, moves = steps[:, index], steps[steps[:, index] != 0, index]
        if len(moves) >= 0.4 * len(step) and np.median(moves) > 0 and np.mean(moves == np.median(moves)) > 0.9:
            kinds[index] = "counter"
        elif len(moves) > 8 and (moves > 0).all():
            kinds[index] = "time"
    # A still column among the EEG is a dead electrode, so only those before and after it are taken for others.
    sizes = np.median(abs(steps), axis=0)
    candidates = [index for index, kind in enumerate(kinds) if not kind]
    typical = np.percentile(sizes[candidates], 75) if candidates else 0
    for run in (candidates, candidates[::-1]):
        for index in run:
            level = abs(np.median(values[:, index]))
            railed = 1e3 < level < 1e6
            if not _UNNAMED.match(labels[index]) or sizes[index] >= _FAINT * typical or railed:
                break
            whole = (values[:, index] == np.round(values[:, index])).all()
            kinds[index] = TRIGGER if whole and level != 1 and level != 100 else "auxiliary"
    return kinds


def _given_names(text: str) -> list[str]:
    if text.strip().lower() in CAPS:
        return list(CAPS[text.strip().lower()])
    names = [name for name in re.split(r"[,;\s]+", text) if name]
    if len(names) < 2:
        raise InputError(f'--channels "{text}" is neither a list of names nor a cap ({", ".join(CAPS)}).')
    return names


def identify(header: Header, sample: Floats, given: str | None) -> tuple[list[str], list[str], list[str]]:
    """For each column its name and, if it is not EEG, what it is; and warnings."""
    labels, warnings = [label.strip() for label in header.labels], []
    declared = _by_declaration(header, labels)
    kinds = _by_behaviour(labels, declared, sample)
    if given:
        names = _given_names(given)
        readings = [
            [i for i, kind in enumerate(option) if not kind] for option in (kinds, declared, [""] * len(labels))
        ]
        columns = next((reading for reading in readings if len(reading) == len(names)), None)
        if columns is None:
            columns = _leading(header, labels, readings[0], len(names))
            warnings.append(
                f"--channels names {len(names)} of {len(readings[0])} channels; the first {len(names)} are used."
            )
        kinds = [kind or "not named" for kind in kinds]
        for column, name in zip(columns, names, strict=True):
            labels[column], kinds[column] = name if name != "-" else labels[column], "" if site(name) else _kind(name)

    eeg = [index for index, kind in enumerate(kinds) if not kind]
    if is_bank_naming([labels[index] for index in eeg]):
        warnings.append(
            "The channels are named by socket (A1, A2, ...) and not by site. "
            "For a standard cap, add --channels biosemi32 or the like."
        )
    elif all(_UNNAMED.match(labels[index]) for index in eeg):
        warnings.append(
            "The channels have no site names. Give them in order with --channels, as in --channels Fp1,Fp2,C3,C4."
        )
        for number, index in enumerate(eeg, 1):
            labels[index] = f"Ch{number}"
    else:
        for index in eeg:
            labels[index] = site(labels[index]) or labels[index]
    labels = [label or f"column {index + 1}" for index, label in enumerate(labels)]
    if twice := [name for name, count in Counter(labels[index] for index in eeg).items() if count > 1]:
        raise InputError(
            f'"{header.name}" has more than one channel called {listed(twice)}. Name them all with --channels.'
        )
    return _distinct(labels, kinds), kinds, warnings


def _leading(header: Header, labels: Sequence[str], columns: list[int], count: int) -> list[int]:
    """Senders without labels put the EEG first and their other sensors after it."""
    if count > len(columns) or not all(_UNNAMED.match(labels[index]) for index in columns):
        raise InputError(
            f'--channels has {count} names, but "{header.name}" has {len(columns)} EEG channels among its '
            f'{len(labels)}. Name either all EEG channels or all columns, with "-" for one to leave out.'
        )
    return columns[:count]


def _distinct(labels: list[str], kinds: Sequence[str]) -> list[str]:
    counts = Counter(labels)
    return [
        f"{label} ({index + 1})" if kinds[index] and counts[label] > 1 else label for index, label in enumerate(labels)
    ]
