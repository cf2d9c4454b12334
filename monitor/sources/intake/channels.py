"""Which columns are EEG, and what they are called.

A column's "kind" says what it is if it is not EEG: "trigger", "EOG", "counter" and so on. For EEG it is "".
"""

import re
from collections import Counter
from collections.abc import Sequence

from core.arrays import Floats
from core.errors import InputError, listed
from core.signal.montage import CAPS, is_bank_naming, is_bipolar, site, without_common_reference
from monitor.sources.intake.behaviour import TRIGGER, kinds_by_behaviour
from monitor.sources.intake.header import Header

# The labels and types by which each kind is known. The first kind that matches is taken.
_KINDS = {
    TRIGGER: r"trig|^trg|^status|^sti(m|\b|\d|\s)|marker|^events?\b|^dig(ital)?\b|^code$|"
    r"^(label|condition|class|cue|tag)s?$|^event.?(id|code|type)",
    "counter": r"count|sample.?(index|num|no\b)|^sample$|^index$|packe?(t|age)|^seq|^epoch$",
    "time": r"time",
    "EOG": r"eog",
    "ECG": r"e[ck]g|^heart$",
    "EMG": r"emg",
    "reference": r"^(re|v|vertex )?ref|^(cms|drl|gnd|ground)$",
    "auxiliary": r"aux|^exg?\s?\d+$|^ergo?|^acc|gyro|^mag|batt|valid|interpolat|^gsr|^eda|^resp|"
    r"^plet|ppg|bvp|^pulse|^temp|^analog|^other|not used|^misc|^photic|^sa?p?o2|^cq\b|^eq\b|rawcq|^hsi|headband|^-$|"
    r"^(hr|hrv|pr|bpm|ibi|rri?|sc[lr]?|skt)$|heart.?rate",
}
# Labels that tell nothing: "", "3", "Ch3", "EXG Channel 3".
_UNNAMED = re.compile(r"^((eeg|exg)?[\s_:-]*(ch|chan|channel)?[\s_:#-]*\d+)?$", re.IGNORECASE)
_OTHER_UNITS = {"bpm", "%", "degc", "\u00b0c", "mmhg", "g", "m/s2", "m/s^2", "deg/s", "us", "\u00b5s", "ohm", "kohm"}
_EARS = {"A1", "A2", "M1", "M2"}
_ENOUGH_SITES = 4  # with so many standard names, the other names are not scalp electrodes


def identify(header: Header, sample: Floats, given: str | None) -> tuple[list[str], list[str], list[str]]:
    """Work out every column's name and kind. Returns the names, the kinds, and warnings.

    `sample` is the first (n_samples, n_columns) values, and `given` is the user's --channels. Raises InputError if
    `given` does not fit the columns, or two EEG channels have one name.
    """
    labels = without_common_reference([label.strip() for label in header.labels])
    names = _given_names(given) if given else []
    declared = _kinds_by_declaration(header, labels)
    kinds = declared
    warnings: list[str] = []
    if not header.has_sure_types:
        is_site = [bool(site(label)) for label in labels]
        is_unnamed = [bool(_UNNAMED.match(label)) for label in labels]
        kinds, warnings = kinds_by_behaviour(declared, is_site, is_unnamed, sample, len(names) or None)
    if names:
        columns, count_warnings = _columns_meant(header, labels, kinds, declared, len(names))
        warnings = [] if len(names) == len(labels) else warnings + count_warnings
        kinds = [kind or "not named" for kind in kinds]
        for column, name in zip(columns, names, strict=True):
            kinds[column] = "" if site(name) else _kind(name)
            if name != "-":
                labels[column] = name

    eeg = _eeg_columns(kinds)
    labels, naming_warnings = _standard_names(labels, eeg)
    counts = Counter(labels[index] for index in eeg)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise InputError(
            f'"{header.name}" has more than one channel called {listed(twice)}. Name them all with --channels.'
        )
    return _distinct(labels, kinds), kinds, warnings + naming_warnings


def _kind(text: str) -> str:
    """The kind that a label or a type suggests, or "" if it suggests none."""
    text = text.strip().lower()
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, text)), "")


def _eeg_columns(kinds: Sequence[str]) -> list[int]:
    return [index for index, kind in enumerate(kinds) if not kind]


def _kinds_by_declaration(header: Header, labels: Sequence[str]) -> list[str]:
    """Each column's kind, from its label, or failing that its type, or failing that its unit."""
    has_banks = is_bank_naming(labels)
    some_typed_eeg = any(declared_type.lower() == "eeg" for declared_type in header.types)
    kinds = [
        _kind_by_label(label, has_banks) or _kind_by_type(declared_type, some_typed_eeg) or _kind_by_unit(unit)
        for label, declared_type, unit in zip(labels, header.types, header.units, strict=True)
    ]
    eeg = _eeg_columns(kinds)
    n_sites = sum(bool(site(labels[index])) for index in eeg)
    if not has_banks and (n_sites >= _ENOUGH_SITES or 2 * n_sites > len(eeg)):
        for index in eeg:
            if not site(labels[index]):
                kinds[index] = "not a scalp site"
    return kinds


def _kind_by_label(label: str, has_banks: bool) -> str:
    name = site(label)
    if not name:
        return _kind(label)
    return "reference" if name in _EARS and not has_banks else ""  # in a bank, A1 and A2 are sockets and not ears


def _kind_by_type(declared_type: str, some_typed_eeg: bool) -> str:
    kind = _kind(declared_type)
    if not kind and declared_type.lower() not in ("", "eeg"):
        kind = "auxiliary"
    if kind == "auxiliary" and not some_typed_eeg:  # some senders type their EEG as anything
        return ""
    return kind


def _kind_by_unit(unit: str) -> str:
    if unit.lower() == "code":
        return TRIGGER
    return "auxiliary" if unit.strip().lower() in _OTHER_UNITS else ""


def _given_names(text: str) -> list[str]:
    """The names in --channels, which is either a cap or a list."""
    cap = text.strip().lower()
    if cap in CAPS:
        return list(CAPS[cap])
    names = [name for name in re.split(r"[,;\s]+", text) if name]
    if len(names) < 2:
        raise InputError(f'--channels "{text}" is neither a list of names nor a cap ({", ".join(CAPS)}).')
    return names


def _columns_meant(
    header: Header, labels: Sequence[str], kinds: Sequence[str], declared: Sequence[str], n_names: int
) -> tuple[list[int], list[str]]:
    """The columns to which the names in --channels belong, judged by how many there are, and warnings."""
    eeg = _eeg_columns(kinds)
    every_column = list(range(len(labels)))
    for columns in (eeg, _eeg_columns(declared), every_column):
        if len(columns) == n_names:
            return columns, []
    if n_names > len(eeg) or not all(_UNNAMED.match(labels[index]) for index in eeg):
        raise InputError(
            f'--channels has {n_names} names, but "{header.name}" has {len(eeg)} EEG channels among its '
            f'{len(labels)}. Name either all EEG channels or all columns, with "-" for one to leave out.'
        )
    # Senders without labels put the EEG first and their other sensors after it.
    return eeg[:n_names], [f"--channels names {n_names} of {len(eeg)} channels; the first {n_names} are used."]


def _standard_names(labels: Sequence[str], eeg: Sequence[int]) -> tuple[list[str], list[str]]:
    """Name every column, the `eeg` ones by their 10-20 sites where the labels tell them, and warn where they do not."""
    names = list(labels)
    warnings = []
    if is_bank_naming([labels[index] for index in eeg]):
        warnings.append(
            "The channels are named by socket (A1, A2, ...) and not by site. "
            "For a standard cap, add --channels biosemi32 or the like."
        )
    elif is_bipolar([labels[index] for index in eeg]):
        warnings.append(
            "The channels are a bipolar chain, each the difference of two sites. They are used as they are, without "
            "places on the head, and fit only a profile of the same chain. Export against one reference if you can."
        )
    elif all(_UNNAMED.match(labels[index]) for index in eeg):
        warnings.append(
            "The channels have no site names. Give them in order with --channels, as in --channels Fp1,Fp2,C3,C4."
        )
        for number, index in enumerate(eeg, 1):
            names[index] = f"Ch{number}"
    else:
        for index in eeg:
            names[index] = site(labels[index]) or labels[index]
    return [name or f"column {number}" for number, name in enumerate(names, 1)], warnings


def _distinct(labels: list[str], kinds: Sequence[str]) -> list[str]:
    """Add its number to the label of each column that is not EEG and shares its label with another."""
    counts = Counter(labels)
    return [
        f"{label} ({index + 1})" if kinds[index] and counts[label] > 1 else label for index, label in enumerate(labels)
    ]
