"""Understanding a source from what it declares and a little of its signal: which columns are EEG, and their names.

A dead electrode and an idle trigger look alike, and taking the one for the other would shift every name by one. So a
still column is left out only on evidence: it pulses, it rests at a flag's level, or the EEG is complete without it.

A column's "kind" says what it is if it is not EEG: "trigger", "EOG", "counter" and so on. For EEG it is "".
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed, printable
from core.live.items import Layout
from core.signal.heart import is_pulse, named_leads
from core.signal.montage import CAPS, is_bank_naming, is_bipolar, site, without_common_reference
from monitor.sources.intake.header import TRIGGER, Header, Overrides, gains
from monitor.sources.intake.leads import kind_of_lead, no_such_lead, usable_leads

_FEWEST_SAMPLES = 16  # fewer tell nothing
_LARGEST_VALUE = 1e30  # values are clipped to this, so that their differences stay finite
_COUNTER_MOVING = 0.4  # a counter changes at this share of samples or more,
_COUNTER_REGULAR = 0.9  # and more than this share of its changes are one and the same step up
_TIME_RISES = 8  # a clock rises more often than this, and never falls
_FAINT = 0.05  # of the EEG's size: motion sensors and flags
_RAILS = 1e3, 1e6  # a still column at a level between these is an electrode at its rail, such as OpenBCI's 187500 uV
_STATUS_LEVELS = 1, 100  # a column that rests here is a validity flag or a full battery, and no trigger
_IDLE_LEVELS = -1, -8_191_999  # at which BrainAmp's and BioSemi's triggers rest
_MOST_CODES = 8  # different values in a trigger that is seen to pulse
_USUAL_COUNTS = 4, 8, 14, 16, 19, 20, 21, 24, 32, 64, 128, 256  # of a cap's electrodes

# The labels and types by which each kind is known. The first kind that matches is taken.
_KINDS = {
    TRIGGER: r"trig|^trg|^status|^sti(m|\b|\d|\s)|marker|^events?\b|^dig(ital)?\b|^code$|"
    r"^(label|condition|class|cue|tag)s?$|^event.?(id|code|type)",
    "counter": r"count|sample.?(index|num|no\b)|^sample$|^index$|packe?(t|age)|^seq|^epoch$",
    "time": r"time",
    "EOG": r"eog",
    "ECG": r"e[ck]g|^heart$|^cardiac$",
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

RATE_LIMITS = 95.0, 20_000.0  # Hz; a slower signal cannot hold 45 Hz
MOST_COLUMNS = 1024
FEWEST_CHANNELS = 2


def kinds_by_behaviour(
    declared: Sequence[str], is_site: Sequence[bool], is_unnamed: Sequence[bool], sample: Floats, n_expected: int | None
) -> tuple[list[str], list[str]]:
    """Add to the declared kinds what the (n_samples, n_columns) values show. Returns the kinds, and warnings.

    `n_expected` is the number of EEG channels, if the user has named them.
    """
    kinds = list(declared)
    sample = sample[np.isfinite(sample).any(axis=1)]
    if len(sample) < _FEWEST_SAMPLES:
        return kinds, []
    values = np.nan_to_num(sample.astype(float), posinf=0, neginf=0).clip(-_LARGEST_VALUE, _LARGEST_VALUE)
    steps = np.diff(values, axis=0)
    for index, kind in enumerate(declared):
        if not kind and not is_site[index]:
            kinds[index] = _kind_by_steps(steps[:, index])

    sizes = np.median(abs(steps), axis=0)  # (n_columns,), each one's typical step
    levels = np.median(values, axis=0)
    candidates = [index for index, kind in enumerate(kinds) if not kind]
    moving = [size for size in sizes[candidates] if size > 0]
    faintest = _FAINT * np.percentile(moving, 75) if moving else 0
    is_railed = (abs(levels) > _RAILS[0]) & (abs(levels) < _RAILS[1])
    sure = [index for index in candidates if not is_unnamed[index] or sizes[index] >= faintest or is_railed[index]]
    if not sure:
        return kinds, []

    # A still column among the EEG is a dead electrode, so only those before and after it are in doubt.
    before = [index for index in candidates if index < sure[0]]
    after = [index for index in candidates if index > sure[-1]]
    n_inner = len(candidates) - len(before) - len(after)
    maybe_before = _next_to_eeg(before[::-1], values)
    maybe_after = _next_to_eeg(after, values)
    n_before, n_after = _dead_electrodes(len(maybe_before), n_inner, len(maybe_after), n_expected)
    dead = [*maybe_before[:n_before], *maybe_after[:n_after]]
    for index in {*before, *after} - {*dead}:
        is_whole = (values[:, index] == np.round(values[:, index])).all()
        kinds[index] = TRIGGER if is_whole and levels[index] not in _STATUS_LEVELS else "auxiliary"
    return kinds, [_doubt(maybe_before[0], is_kept=n_before > 0)] if maybe_before else []


def _next_to_eeg(outwards: Sequence[int], values: Floats) -> list[int]:
    """Of the still columns going out from the EEG, those up to the first that is plainly no electrode."""
    possible = []
    for index in outwards:
        column = values[1:, index]  # some recorders begin with a row of zeros
        codes = np.unique(column)
        does_pulse = (
            1 < len(codes) <= _MOST_CODES and (codes == np.round(codes)).all() and np.median(np.diff(column)) == 0
        )
        if does_pulse or np.median(column) in (*_STATUS_LEVELS, *_IDLE_LEVELS):
            break
        possible.append(index)
    return possible


def _dead_electrodes(n_before: int, n_inner: int, n_after: int, n_expected: int | None) -> tuple[int, int]:
    """How many of the still columns on each side are electrodes: as many as make a whole cap, or else those before."""
    choices = [(n_before, 0), (0, 0), *((n_before, extra) for extra in range(1, n_after + 1))]
    choices += [(fewer, 0) for fewer in range(n_before - 1, 0, -1)]
    for counts in ((n_expected,), _USUAL_COUNTS):
        for before, after in choices:
            if before + n_inner + after in counts:
                return before, after
    return n_before, 0


def _doubt(index: int, is_kept: bool) -> str:
    taken, other = ("a dead electrode", "a trigger") if is_kept else ("a trigger", "a dead electrode")
    return (
        f"Column {index + 1} stands still, and is taken for {taken}. If it is {other}, name all columns with "
        '--channels, with "-" for those that are not EEG.'
    )


def _kind_by_steps(steps: Floats) -> str:
    """Tell a counter or a clock from EEG by a column's changes from sample to sample."""
    moves = steps[steps != 0]
    if len(moves) >= _COUNTER_MOVING * len(steps):
        usual_move = np.median(moves)
        if usual_move > 0 and np.mean(moves == usual_move) > _COUNTER_REGULAR:
            return "counter"
    if len(moves) > _TIME_RISES and (moves > 0).all():
        return "time"
    return ""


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


def checked_rate(header: Header, overrides: Overrides) -> float:
    """The sampling rate to use, in Hz: the user's if given, or else the declared one.

    Refuses a rate or a number of columns that is out of bounds, before any signal is read.
    """
    rate = header.rate if overrides.rate is None else overrides.rate
    if len(header.labels) > MOST_COLUMNS:
        raise InputError(f'"{header.name}" has {len(header.labels)} channels; the limit is {MOST_COLUMNS}.')
    if not rate and overrides.rate is None:
        raise InputError(f'"{header.name}" does not say its sampling rate. Give it with --rate.')
    if not RATE_LIMITS[0] <= rate <= RATE_LIMITS[1]:
        raise InputError(
            f'"{header.name}" has {rate:.6g} samples a second, but EEG needs {RATE_LIMITS[0]:g} to {RATE_LIMITS[1]:g}. '
            "Record the raw EEG at its full rate, or if that rate is wrong, correct it with --rate."
        )
    return float(rate)


def understand(header: Header, sample: Floats, overrides: Overrides) -> Layout:
    """Work out a source's rate, which of its columns are EEG, and their names and factors to microvolts.

    `sample` is its first (n_samples, n_columns) values. Raises InputError if they cannot be read as EEG.
    """
    rate = checked_rate(header, overrides)
    labels, kinds, channel_warnings = identify(header, sample, overrides.channels)
    others = [index for index, kind in enumerate(kinds) if kind]
    named = named_leads([labels[index] for index in others], [header.types[index] for index in others])
    leads = usable_leads([others[index] for index in named], sample, rate)
    candidates = (*(labels[index] for index in leads), *header.other_leads)
    heart = next(iter(leads), None) if overrides.heart is None else _named(overrides.heart, header, labels, candidates)
    if heart is not None and (not kinds[heart] or (is_pulse(header.types[heart]) and not is_pulse(labels[heart]))):
        kinds[heart] = kind_of_lead(header.types[heart])
    picks = [index for index, kind in enumerate(kinds) if not kind]
    if len(picks) < FEWEST_CHANNELS:
        raise InputError(
            f'"{header.name}" has {len(picks)} EEG channels among {listed(labels)}, and at least {FEWEST_CHANNELS} are '
            "needed. If some of these are EEG, name all columns with --channels."
        )
    scales = np.array(header.scales)[picks] if header.scales else np.ones(len(picks))
    signal = sample.T[picks] * scales[:, None]  # (n_channels, n_samples), in the declared units
    units = [header.units[index] for index in picks]
    to_microvolts, unit_warnings = gains(header.name, signal, rate, units, overrides.unit)
    return Layout(
        name=printable(header.name),
        rate=rate,
        labels=tuple(labels),
        picks=tuple(picks),
        channels=tuple(labels[index] for index in picks),
        gains=tuple((scales * to_microvolts).tolist()),
        ignored={label: kind for label, kind in zip(labels, kinds, strict=True) if kind},
        warnings=(*header.warnings, *channel_warnings, *unit_warnings),
        simulated=header.simulated,
        heart=heart,
        leads=candidates,
    )


def _named(given: str, header: Header, labels: list[str], candidates: Sequence[str]) -> int | None:
    """The column that the user named as the heart's lead, or None if they said "none". Raises NoSuchLead."""
    wanted = given.strip().casefold()
    for index, spellings in enumerate(zip(labels, header.labels, strict=True)):
        if wanted in (spelling.strip().casefold() for spelling in spellings):
            return index
    if wanted == "none":
        return None
    raise no_such_lead(given, header.name, labels, candidates)
