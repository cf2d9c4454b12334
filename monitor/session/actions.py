"""Carrying out what a clinician does during a session."""

import threading
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath

from core.calibration.additions import add_trials, join_trials
from core.calibration.fitting import Encoded
from core.calibration.profile import Profile, Trial
from core.calibration.validation import without_validation
from core.errors import InputError, listed
from core.live.estimator import Recalled
from core.live.events import NOW, Marker, Notice, Remark, Standby
from core.live.identity import CheckTrial, confirmed_dimensions
from core.live.items import (
    Acknowledge,
    CancelBaseline,
    FeltAtRest,
    KeepEarlierRest,
    ProfileChecked,
    SamePerson,
    TakeBaseline,
    UseProfile,
    UseRules,
)
from core.live.plans import setbacks
from core.live.rules import Rule
from core.status.clocks import clock
from core.status.wording import marker_text
from monitor.session.running import Session
from monitor.sources.live.source import LiveSource
from monitor.sources.replay import Replay
from monitor.storage.files import unused
from monitor.storage.home import home, minute_now
from monitor.storage.profile_file import load_profile, save_profile
from monitor.storage.rules_file import checked_rules
from monitor.storage.text import write_csv

_FEWEST_TRIALS = 4  # with usable signal, for the check to decide anything

BASELINE_SECONDS = 60.0
RATED_SECONDS = 30.0  # a rating is of at most so much of the latest signal
_FEWEST_WINDOWS = 4  # for a rated stretch to become a trial
_MAY_BE_A_STRANGER = "this EEG is not known to be that of the profile's person. Confirm or check it when asked."


class ProfileCheck:
    """Gathers the rated trials of one check of the profile, and settles it."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._stretches: list[Recalled] = []
        self._ratings: dict[int, Mapping[str, float]] = {}  # by the index of their stretch
        self._n_held = 0

    def hold_trial(self, start: float) -> None:
        """Take the signal from `start` until now as the next trial."""
        self._n_held += 1
        self._session.recall(start, self._stretches.append)

    def rate_trial(self, ratings: Mapping[str, float]) -> None:
        """Give the held trial its ratings."""
        self._ratings[self._n_held - 1] = dict(ratings)

    def finish(self) -> None:
        """Confirm the profile, or withdraw the validation of the dimensions that failed, and log which."""
        self._session.recall(self._session.time, self._settle)

    def _settle(self, now: Recalled) -> None:
        session = self._session
        trials = [
            CheckTrial(stretch.shown, self._ratings[index])
            for index, stretch in enumerate(self._stretches)
            if stretch.shown and index in self._ratings
        ]
        if len(trials) < _FEWEST_TRIALS:
            text = "The check decided nothing: too few of its trials had good signal. Try it again."
            session.request(Notice(NOW, text))
            return
        verdicts = without_validation(now.profile.verdicts, now.withdrawn)
        validated = [name for name, verdict in verdicts.items() if verdict.validated]
        passed = confirmed_dimensions(now.profile, trials)
        confirmed = [name for name in validated if name in passed]
        withdrawn = [name for name in validated if name not in passed]
        session.request(ProfileChecked(tuple(withdrawn)))
        text = f"The check confirmed {listed(confirmed) or 'no dimension'}."
        if withdrawn:
            text += f" Not validated for this session: {listed(withdrawn)}. Calibrate again to watch them."
        session.request(Notice(NOW, text))


@dataclass(frozen=True)
class _BeforeRating:
    """What undoing a rating goes back to."""

    profile: Profile
    stored: Profile | None  # what the profile's file held, if the rating was saved there
    span: str


class ClinicianActions:
    """Passes a clinician's actions to a running session, from any thread and without waiting for it.

    A profile that has learnt from a rating can be saved to `profile_path`. `keep_rules` is told of rules that were
    applied.
    """

    def __init__(
        self,
        session: Session,
        profile_path: Path | None = None,
        keep_rules: Callable[[Sequence[Rule]], None] | None = None,
    ) -> None:
        self._session = session
        self._profile_path = profile_path
        self._keep_rules = keep_rules
        self._held: Recalled | None = None  # set aside until it has been rated
        self._session_key = uuid.uuid4().hex[:8]  # tells its ratings from those of other sessions
        self._rated_until = 0.0
        self._learning = threading.Lock()  # one rating at a time, so that each builds on the last
        self._learnt: Profile | None = None  # the newest profile, which the session may not have taken up yet
        self._before: _BeforeRating | None = None
        self._check = ProfileCheck(session)
        self._marks: list[tuple[float, str]] = []
        self._marks_file: Path | None = None

    def acknowledge(self, rule: str, note: str, operator: str = "", has_ended: bool = False) -> None:
        """Record that the alert of this rule has been seen, or those of it that ended unseen."""
        self._session.request(Acknowledge(rule, note, operator=operator, has_ended=has_ended))

    def note(self, text: str) -> None:
        """Add a line to the session's log."""
        self._session.request(Notice(NOW, text))

    def chart(self, entry: Remark | Marker) -> None:
        """Add a remark on an alert, or a mark. Marks of a replay that is not stored go into a table of their own."""
        self._session.request(entry)
        source = self._session.source
        if isinstance(entry, Marker) and isinstance(source, Replay) and not self._session.plan.store:
            self._keep_mark(source.name, entry.time, marker_text(entry))

    def stand_by(self, standby: Standby) -> None:
        """Begin or end standby."""
        self._session.request(standby)

    def _keep_mark(self, recording: str, time: float, text: str) -> None:
        path = self._marks_file or unused(home() / f"{PurePath(recording).stem}-marks.csv")
        self._marks.append((time, text))
        try:
            write_csv(path, ("onset", "text"), sorted(self._marks))
        except InputError as error:
            self.note(f"The mark is not kept: {error}")
            return
        if self._marks_file is None:
            self._marks_file = path
            self.note(f"Marks are kept in {path}")

    def accept_sender(self, key: str) -> None:
        """Go on with another sender of the lost one's name, which the user knows to be this person's."""
        if isinstance(self._session.source, LiveSource):
            self._session.source.accept(key)

    def confirm_person(self) -> None:
        """Say that this is the profile's person, which the EEG could not tell."""
        self._session.request(SamePerson())

    def take_baseline(self) -> None:
        """Begin a baseline of the usual length, or of two windows if that is longer."""
        if self._session.has_begun:
            self._session.request(TakeBaseline(max(BASELINE_SECONDS, 2 * self._session.plan.window)))

    def cancel_baseline(self) -> None:
        """Give up the baseline in progress."""
        self._session.request(CancelBaseline())

    def keep_earlier_rest(self) -> None:
        """Drop the latest baseline, and go back to the rest before it."""
        self._session.request(KeepEarlierRest())

    def rate_baseline(self, ratings: Mapping[str, float]) -> None:
        """Say how the person felt during the latest baseline. No ratings stand for calm."""
        self._session.request(FeltAtRest(dict(ratings)))

    def set_rules(self, rules: Sequence[Rule]) -> str:
        """Check edited rules and put them in force. Returns what is wrong with them, or nothing if they are applied."""
        try:
            checked = checked_rules(rules)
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
        """Set the latest stretch aside, for `rate` to use however long the rating takes."""
        # No window may be in two trials, or it would lie on both sides of the validation.
        self._session.recall(max(self._rated_until, self._session.time - RATED_SECONDS), self._hold)

    def rate(self, ratings: Mapping[str, float], save: bool) -> None:
        """Add the held stretch to the profile as a trial, and with `save` to its file. The log tells the outcome."""
        since = self._held.start if self._held else self._session.time
        self._session.recall(since, partial(self._begin_learning, dict(ratings), save))

    @property
    def can_undo_rating(self) -> bool:
        """Whether the latest rating has been learnt, and not yet taken back."""
        return self._before is not None

    def undo_rating(self) -> None:
        """Go back to the profile as it was before the latest rating, in its file too."""
        before = self._before
        self._before = None
        if before:
            threading.Thread(target=self._restore, args=(before,), name="learning").start()

    def begin_check(self) -> None:
        """Begin a check of the profile, dropping any that was not finished."""
        self._check = ProfileCheck(self._session)

    def hold_check_trial(self, start: float) -> None:
        """Take the signal from `start` until now as the check's next trial."""
        self._check.hold_trial(start)

    def rate_check_trial(self, ratings: Mapping[str, float]) -> None:
        """Give that trial its ratings."""
        self._check.rate_trial(ratings)

    def finish_check(self) -> None:
        """Settle the check by its trials so far. The log tells the outcome."""
        self._check.finish()

    def _hold(self, stretch: Recalled) -> None:
        self._held = stretch

    def _begin_learning(self, ratings: dict[str, float], save: bool, until_now: Recalled) -> None:
        """Start learning the held stretch, unless it is too short, or there has been a doubt of the person since."""
        held = self._held
        if until_now.is_in_doubt or (held and held.is_in_doubt):
            self.note(f"The rating was not added: {_MAY_BE_A_STRANGER}")
            return
        if held is None or len(held.vectors) < _FEWEST_WINDOWS:
            self.note("The rating was not added: too little good signal since the last rating or baseline.")
            return
        self._held = None
        self._rated_until = held.stop
        self._before = None
        span = f"{clock(held.start)} to {clock(held.stop)}"
        values = ", ".join(f"{name} {value:g}" for name, value in ratings.items())
        self.note(f"Rated {span}: {values}.")
        threading.Thread(target=self._learn, args=(span, ratings, held, save), name="learning").start()

    def _learn(self, span: str, ratings: dict[str, float], held: Recalled, save: bool) -> None:
        """Let one more trial join the profile at once, and then fit and validate that anew.

        This runs beside the analysis thread, so that estimates and alerts go on.
        """
        session = self._session
        with self._learning:
            profile = self._learnt or held.profile
            subject = "monitored person" if profile.is_cross_person else ""
            added = [(Trial(span, ratings, subject), held.vectors)]
            try:
                learnt = self._join_and_validate(profile, added, f"{self._session_key}/{held.n_rests}")
                learnt = replace(
                    learnt, simulated=profile.simulated or bool(session.layout and session.layout.simulated)
                )
                self._learnt = learnt
                session.request(UseProfile(learnt))
                self.note(" ".join([_describe_learnt(learnt), *setbacks(profile, learnt)]))
                # Simulated trials must never reach the file of a real person's profile.
                became_simulated = learnt.simulated and not (session.plan.profile and session.plan.profile.simulated)
                self._before = _BeforeRating(profile, None, span)
                if save and self._profile_path and not became_simulated:
                    stored = load_profile(self._profile_path) if self._profile_path.exists() else profile
                    self._before = _BeforeRating(profile, stored, span)
                    save_profile(learnt, self._profile_path, overwrite=True)
                    self.note("Saved in the profile, for later sessions too.")
            except Exception as error:  # noqa: BLE001  (on this thread, nobody else would hear of it)
                self.note(f"The rating was not kept: {error}")

    def _join_and_validate(self, profile: Profile, added: Sequence[Encoded], sitting: str) -> Profile:
        """Put the trials in force, and return the profile that is validated with them. If that fails, they go again."""
        if not profile.learns_live:
            return add_trials(profile, added, date=minute_now(), sitting=sitting)
        self._session.request(UseProfile(join_trials(profile, added, sitting=sitting)))
        try:
            return add_trials(profile, added, date=minute_now(), sitting=sitting)
        except Exception:
            self._session.request(UseProfile(profile))
            raise

    def _restore(self, before: _BeforeRating) -> None:
        with self._learning:
            self._learnt = before.profile
            self._session.request(UseProfile(before.profile))
            self.note(f"The rating of {before.span} was undone. {_describe_learnt(before.profile)}")
            try:
                if before.stored and self._profile_path:
                    save_profile(before.stored, self._profile_path, overwrite=True)
            except InputError as error:
                self.note(f"The profile's file still has that rating: {error}")


def _describe_learnt(profile: Profile) -> str:
    validated = [name for name, model in profile.models.items() if model.verdict.validated]
    return f"The profile now has {len(profile.trials)} trials. Validated: {', '.join(validated) or 'none'}."
