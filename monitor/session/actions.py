"""Carrying out what a clinician does during a session."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.calibration.fitting import add_trials
from core.calibration.profile import Profile, Trial
from core.errors import InputError
from core.live.events import Marker
from core.live.items import Acknowledge, Note, TakeBaseline, UseProfile, UseRules
from core.live.rules import Rule
from core.status.wording import clock
from monitor.session.running import Session
from monitor.storage.profile_file import save_profile
from monitor.storage.rules_file import parse_rules

BASELINE_SECONDS = 60.0
RATED_SECONDS = 30.0
_FEWEST_WINDOWS = 4


class ClinicianActions:
    """`keep_rules` is told of rules that were applied."""

    def __init__(
        self,
        session: Session,
        profile_path: Path | None = None,
        keep_rules: Callable[[Sequence[Rule]], None] | None = None,
    ) -> None:
        self._session, self._path, self._keep_rules = session, profile_path, keep_rules
        self._held: tuple[float, float, Floats] = 0, 0, np.zeros(0)
        self._rated_until = 0.0
        self._learning = threading.Lock()
        self._learnt: Profile | None = None

    def acknowledge(self, rule: str, note: str) -> None:
        self._session.request(Acknowledge(rule, note))

    def note(self, text: str) -> None:
        self._session.request(Note(text))

    def mark(self, time: float, text: str) -> None:
        self._session.request(Marker(time, text))

    def take_baseline(self) -> None:
        if profile := self._session.plan.profile:
            self._session.request(TakeBaseline(max(BASELINE_SECONDS, 2 * profile.extractor.window)))

    def set_rules(self, rules: Sequence[Rule]) -> str:
        tables = {rule.name: {key: value for key, value in asdict(rule).items() if key != "name"} for rule in rules}
        if len({name.lower() for name in tables}) < len(rules):
            return "Two rules have the same name."
        if empty := [rule.name for rule in rules if not rule.when]:
            return f'Choose low or high for at least one dimension of "{empty[0]}".'
        try:
            checked = parse_rules(tables, "Not applied")
        except InputError as error:
            return str(error)
        self._session.request(UseRules(checked))
        try:
            if self._keep_rules:
                self._keep_rules(checked)
        except InputError as error:
            self.note(f"The rules hold for this session only: {error}")
        return ""

    def hold_stretch(self) -> None:
        def hold() -> None:
            if (pipeline := self._session.pipeline) and pipeline.estimator:
                # No window may be in two trials, or it would lie on both sides of the validation.
                start = max(self._rated_until, pipeline.time - RATED_SECONDS)
                self._held = start, pipeline.time, pipeline.estimator.recent(start)

        self._session.request(hold)

    def rate(self, ratings: Mapping[str, float], save: bool) -> None:
        def begin() -> None:
            start, stop, vectors = self._held
            if len(vectors) < _FEWEST_WINDOWS:
                self.note("The rating was not added: too little good signal since the last rating or baseline.")
                return
            self._rated_until = stop
            span = f"{clock(start)} to {clock(stop)}"
            self.note(f"Rated {span}: {', '.join(f'{name} {value:g}' for name, value in ratings.items())}.")
            threading.Thread(target=self._learn, args=(span, dict(ratings), vectors, save), name="learning").start()

        self._session.request(begin)

    def _learn(self, span: str, ratings: dict[str, float], vectors: Floats, save: bool) -> None:
        """Beside the analysis thread, so that estimates and alerts go on."""
        session = self._session
        assert session.pipeline
        assert session.pipeline.estimator
        with self._learning:
            profile = self._learnt or session.pipeline.estimator.profile
            trial = Trial(span, ratings, "monitored person" * profile.is_cross_person)
            try:
                learnt = add_trials(profile, [(trial, vectors)])
                self._learnt = learnt = replace(learnt, simulated=profile.simulated or session.is_simulated)
                session.request(UseProfile(learnt))
                validated = [name for name, model in learnt.models.items() if model.verdict.validated]
                self.note(
                    f"The hypergraph now has {len(learnt.trials)} trials. Validated: {', '.join(validated) or 'none'}."
                )
                if save and self._path and learnt.simulated == profile.simulated:
                    save_profile(learnt, self._path, overwrite=True)
                    self.note(f"Saved to {self._path.name}.")
            except InputError as error:
                self.note(f"The rating was not kept: {error}")
