"""From rated stretches of signal to a profile."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from core.arrays import Floats, Ints
from core.calibration.dimension_model import DimensionModel
from core.calibration.novelty import Novelty
from core.calibration.profile import FeatureExtractor, Profile, Trial
from core.calibration.validation import hold_out, judge
from core.dimensions import DIMENSIONS, MIDDLE
from core.errors import InputError, listed
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Context
from core.models.encoding import Encoding
from core.models.settings import Settings
from core.progress import Progress, silent
from core.signal.spatial import Cleaner
from core.signal.windowing import Windows

_FEWEST_WINDOWS = 4

Stretch: TypeAlias = tuple[Trial, Windows]
Encoded: TypeAlias = tuple[Trial, Floats]


def calibration_hop(window: float) -> float:
    """Calibration windows overlap by half."""
    return window / 2


def calibrate(stretches: Sequence[Stretch], settings: Settings, context: Context, simulated: bool = False) -> Profile:
    stretches, warnings = usable(stretches)
    extractor, encoded = fit_extractor(stretches, settings, context)
    if len({trial.subject for trial, _ in stretches}) > 1 and not extractor.relative_to_rest:
        warnings.append(
            "The table has several subjects and no baseline rows; add each one's rest for better estimates."
        )
    return learn(extractor, settings.decoder, encoded, simulated, warnings, context.progress)


def add_trials(
    profile: Profile, added: Sequence[Encoded], warnings: Sequence[str] = (), progress: Progress = silent
) -> Profile:
    """The new windows become vertices beside the old, which need not be read or encoded again.

    The metric learns from the new ratings too, so the hyperedges are redrawn and validation is repeated.
    """
    parts = np.split(profile.vectors, np.flatnonzero(np.diff(profile.trial_of_window)) + 1)
    for trial, part in added:
        # A copy would lie on both sides of the split, and validate anything.
        if any(old.shape == part.shape and np.allclose(old, part, atol=1e-4) for old in parts):
            raise InputError(f"The trial of {trial.name} is in the profile already. Give only the new trials.")
    subject = profile.trials[0].subject
    if not profile.is_cross_person and not (subject and added[0][0].subject):
        added = [(replace(trial, subject=subject), part) for trial, part in added]
    encoded = [*zip(profile.trials, parts, strict=True), *added]
    return learn(profile.extractor, profile.decoder, encoded, profile.simulated, warnings, progress)


def usable(stretches: Sequence[Stretch]) -> tuple[list[Stretch], list[str]]:
    """Without poor windows, and a warning for trials that had no others."""
    stretches = [(trial, windows.usable()) for trial, windows in stretches]
    kept = [(trial, windows) for trial, windows in stretches if len(windows)]
    lost = [trial.name for trial, windows in stretches if not len(windows)]
    if all(trial.is_baseline for trial, _ in kept):
        raise InputError("No trial has a window of usable signal. Run `inspect` on the recordings to see why.")
    return kept, [f"Left out for poor signal: {listed(lost)}."] if lost else []


def fit_extractor(
    stretches: Sequence[Stretch], settings: Settings, context: Context
) -> tuple[FeatureExtractor, list[Encoded]]:
    windows = Windows.join([windows for _, windows in stretches])
    if len(windows) < _FEWEST_WINDOWS:
        raise InputError(
            f"The trials hold only {len(windows)} usable windows of {settings.window:g} s. Give longer trials."
        )
    context.progress("Fitting the cleaning", 0, 1)
    cleaner = Cleaner.fit(windows.signal, windows.states, context.channels)
    context.progress("Fitting the cleaning", 1, 1)
    context = replace(context, stretch=np.repeat(np.arange(len(stretches)), [len(part) for _, part in stretches]))
    encoding = Encoding.fit(cleaner.apply(windows.signal, windows.states), settings.encoders, context)
    rests = [windows for trial, windows in stretches if trial.is_baseline]
    extractor = FeatureExtractor(context.channels, settings.window, settings.encoder, cleaner, encoding, bool(rests))
    if rests:  # the reference for a session that takes no baseline of its own
        extractor = replace(extractor, encoding=encoding.recentred(cleaner.apply(rests[-1].signal, rests[-1].states)))
    trials, parts = zip(*encode_trials(extractor, stretches, context.progress), strict=True)
    vectors = np.concatenate(parts)
    extractor = replace(extractor, encoding=extractor.encoding.balanced(vectors, centre=not rests))
    return extractor, list(zip(trials, np.split(vectors, np.cumsum([len(part) for part in parts])[:-1]), strict=True))


def encode_trials(
    extractor: FeatureExtractor, stretches: Sequence[Stretch], progress: Progress = silent
) -> list[Encoded]:
    """Each trial relative to its subject's latest baseline, or else to their first."""

    def cleaned(windows: Windows) -> Floats:
        return extractor.cleaner.apply(windows.signal, windows.states)

    rests = {trial.subject: windows for trial, windows in reversed(stretches) if trial.is_baseline}
    subjects = {trial.subject for trial, _ in stretches}
    if rests and (without := sorted(subjects - set(rests))):
        raise InputError(f"There is no usable baseline for {listed(without)}. Give every subject one, or none.")
    encodings: dict[str, Encoding] = {}
    encoded = []
    for index, (trial, windows) in enumerate(stretches):
        if trial.is_baseline or (rests and trial.subject not in encodings):
            encodings[trial.subject] = extractor.encoding.recentred(
                cleaned(windows if trial.is_baseline else rests[trial.subject])
            )
        if not trial.is_baseline:
            encoded.append((trial, encodings.get(trial.subject, extractor.encoding).encode(cleaned(windows))))
        progress("Encoding", index + 1, len(stretches))
    return encoded


def numbered(keys: Sequence[object]) -> Ints:
    """Equal keys get equal numbers, in order of first appearance."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def as_examples(extractor: FeatureExtractor, encoded: Sequence[Encoded]) -> EncodedTrials:
    """People are left out where there are several; otherwise groups, or single trials."""
    trials = [trial for trial, _ in encoded]
    several = len({trial.subject for trial in trials}) > 1
    unit = numbered([trial.subject if several else trial.group or index for index, trial in enumerate(trials)])
    trial_of_window = np.repeat(np.arange(len(trials)), [len(part) for _, part in encoded])
    return EncodedTrials.of(
        np.concatenate([part for _, part in encoded]),
        extractor.encoding.widths,
        trial_of_window,
        unit,
        extractor.encoding.row_width,
    )


def learn(
    extractor: FeatureExtractor,
    decoder: str,
    encoded: Sequence[Encoded],
    simulated: bool,
    warnings: Sequence[str],
    progress: Progress,
) -> Profile:
    trials = tuple(trial for trial, _ in encoded)
    examples = as_examples(extractor, encoded)
    by_trials: dict[tuple[bool, ...], list[str]] = {}
    for name in DIMENSIONS:
        if any(rated := tuple(name in trial.ratings for trial in trials)):
            by_trials.setdefault(rated, []).append(name)
    models: dict[str, DimensionModel] = {}
    for rated, names in by_trials.items():
        own = [trial for trial in trials if names[0] in trial.ratings]
        models |= _fit_models(
            examples.subset(np.array(rated)),
            own,
            names,
            Settings(extractor.encoder, decoder, extractor.window),
            progress,
        )
    models = {name: models[name] for name in DIMENSIONS if name in models}
    if ordered := [name for name, model in models.items() if model.verdict.follows_order]:
        drift = (
            f"The ratings of {listed(ordered)} follow the order of the trials, so drift could pass as skill. "
            "Mix the order."
        )
        warnings = [*warnings, drift]
    novelty = Novelty.fit(examples)
    return Profile(
        extractor, decoder, trials, examples.vectors, examples.trial, models, novelty, simulated, tuple(warnings)
    )


def _fit_models(
    examples: EncodedTrials, trials: Sequence[Trial], names: Sequence[str], settings: Settings, progress: Progress
) -> dict[str, DimensionModel]:
    method, options = settings.method
    ratings = {name: np.array([trial.ratings[name] for trial in trials]) for name in names}
    varied = {name: values for name, values in ratings.items() if values.min() < MIDDLE <= values.max()}
    held_out = hold_out(examples, varied, method, options, progress) if varied else {}
    person = numbered([trial.subject for trial in trials])
    models = {}
    for name in names:
        verdict = judge(examples, ratings[name] >= MIDDLE, person, held_out.get(name))
        models[name] = DimensionModel(verdict)
        if name in varied:
            fitted = method.fit(examples, varied[name], options)
            models[name] = DimensionModel.fit(
                verdict, fitted, examples, ratings[name], held_out[name].scores, calibration_hop(settings.window)
            )
    return models
