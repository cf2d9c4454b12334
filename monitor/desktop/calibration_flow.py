"""A guided calibration, from the choice of a round to the stored profile."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from core.calibration.additions import additions
from core.calibration.evidence import warnings_of_causes
from core.calibration.profile import Profile
from core.calibration.protocol import N_MORE_TRIALS, advice, lacking
from core.errors import InputError
from core.models.settings import Settings
from core.progress import Progress
from core.signal.windowing import match_channels
from core.status.wording import UPGRADE_MEANS
from gui.pages.guided import Guided, other_screen
from gui.pages.result import Result
from gui.panels.calibration_choice import CalibrationChoice, Way
from gui.panels.participant_view import tried
from gui.theme import TEXT
from monitor.calibration.guide import Guide
from monitor.calibration.rounds import (
    Round,
    everyday_round,
    folder_of,
    further_round,
    how_far,
    take_back_addition,
    unfinished_round,
    upgrade_profile,
)
from monitor.desktop.navigator import Navigator, run_window
from monitor.desktop.sessions import SessionFeed
from monitor.people.history import setup_of
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live.headset import Headset
from monitor.sources.live.source import LiveSource
from monitor.storage.profile_file import load_profile
from monitor.storage.protocol_file import load_protocol
from monitor.storage.rules_file import rules_of

_WATCH_MILLISECONDS = 200  # how often the session is checked for a failure


def ways_to_calibrate(path: Path) -> dict[Way, str]:
    """The ways that are open for the profile at `path`, in words, the usual one first. A new one always is."""
    ways: dict[Way, str] = {}
    with suppress(InputError):  # the start page says what is wrong with such a file
        if progress := how_far(path):
            ways["resume"] = f"Go on with the calibration that was stopped after {progress}"
    with suppress(InputError):
        profile = load_profile(path)
        wanting = f", chosen for {', '.join(names)}" if (names := lacking(profile.verdicts)) else ""
        if not names and advice(profile.verdicts):
            wanting = " (unlikely to validate anything more)"
        if not profile.is_cross_person:
            ways["more"] = f"Add up to {N_MORE_TRIALS} trials to the profile{wanting}"
        if profile.learns_live and not profile.is_cross_person:
            ways["everyday"] = "Teach it the everyday: closed eyes, talking, chewing and looking about (3 minutes)"
    return ways | {"anew": "Calibrate anew. What was recorded before is set aside, not deleted."}


def planned_round(path: Path, choice: CalibrationChoice) -> Round:
    """The round that the user's answers ask for, before any stimulus is left out. Raises InputError."""
    protocol = load_protocol(Path(choice.stimuli), choice.picture_seconds) if choice.stimuli else None
    if choice.way == "more":
        return further_round(path, protocol)
    if choice.way == "everyday":
        return everyday_round(path)
    if choice.way == "resume" and (stopped := unfinished_round(path, protocol)):
        return stopped
    return Round(path, folder_of(path), protocol or load_protocol(), Settings(choice.encoder))


def chosen_round(path: Path, choice: CalibrationChoice) -> Round:
    """That round without the stimuli that were unticked, and with the others tried. Raises InputError."""
    round_ = planned_round(path, choice)
    protocol = round_.protocol.without(choice.left_out)
    if round_.protocol.stimuli and not protocol.stimuli:
        raise InputError("Every prompt is left out. Tick some, or choose other stimuli.")
    return replace(round_, protocol=tried(protocol))


@dataclass(frozen=True)
class Calibration:
    """Leads through the pages of one round. `done` gets the stored profile; `back` follows a stop or an error."""

    navigator: Navigator
    round: Round
    done: Callable[[Profile], None]
    back: Callable[[], None]
    follow: Callable[[str], None] = lambda _: None  # is told the uid of the stream that is being recorded

    def guide(self, stream: str | Headset | None, overrides: Overrides) -> None:
        """Record a stream while the participant goes through the protocol, and then learn from their trials."""
        navigator = self.navigator
        navigator.leave()
        try:
            person = self.round.path.stem
            plan = Plan(person=person, rules=rules_of(person), store=self.round.begin_take())
            needed = load_profile(self.round.path).extractor.channels if self.round.adds else ()
            source = LiveSource(stream, overrides)
            session = Session(source, plan, traces=True)
            guide = Guide(self.round, session)
        except InputError as error:
            self._fail(error)
            return
        feed = SessionFeed(session)
        navigator.hold(feed.close)
        page = Guided(guide, feed, other_screen(navigator.shell))
        page.finished.connect(
            lambda: navigator.work("Testing the calibration", self.round.finish, self.done, self.back)
        )
        page.paused.connect(self.back)
        page.failed.connect(lambda text: navigator.shell.tell(f"\u2717 {text} The trial was skipped."))
        navigator.show(page)

        def watch() -> None:
            if source.identity:
                self.follow(source.identity)
            try:
                if needed and session.layout:  # more trials under another cap would be of no use
                    match_channels(needed, session.layout.channels)
            except InputError as error:
                self._fail(error)
                return
            if feed.failure:
                self._fail(feed.failure)

        navigator.every(_WATCH_MILLISECONDS, watch)

    def _fail(self, error: Exception) -> None:
        self.back()
        self.navigator.complain(error)


def show_result(
    navigator: Navigator, person: str, path: Path, profile: Profile, actions: Mapping[str, Callable[[], None]]
) -> None:
    """Go to the page that shows a profile's verdicts. `actions` are its buttons, by their text, the main one last."""
    from monitor.export.patterns import patterns_png  # Matplotlib takes a while to load

    notes = []
    if profile.simulated:
        notes.append("This profile is from SIMULATED signal.")
    if profile.can_be_upgraded:
        notes.append(UPGRADE_MEANS)
    warnings = warnings_of_causes(profile)
    notes += [warning for warning in profile.warnings if warning not in warnings]
    try:
        plans = setup_of(person, profile).plans
    except InputError as error:
        plans = ()
        notes.append(f"The person's rules cannot be read: {error}")
    notes.append(f"The profile is in {path}")

    def show_again(changed: Profile) -> None:
        show_result(navigator, person, path, changed, actions)

    def change(work: Callable[[Progress], Profile]) -> None:
        navigator.work("Testing the calibration", work, show_again, lambda: show_again(profile))

    added = {str(each): partial(change, partial(take_back_addition, path, each.number)) for each in additions(profile)}
    upgrading = {"Upgrade": partial(change, partial(upgrade_profile, path))} if profile.can_be_upgraded else {}
    picture = patterns_png(profile, TEXT)
    navigator.leave()
    navigator.show(Result(person, profile.verdicts, plans, notes, {**upgrading, **actions}, added, warnings, picture))


def calibrate_live(stream: str | Headset | None, overrides: Overrides, round_: Round) -> Profile | None:
    """Guide a person through a round on an LSL stream, and store their profile.

    Returns the profile, or None if the calibration was stopped. If an error stopped it, that error is raised.
    """
    navigator = Navigator()
    round_ = replace(round_, protocol=tried(round_.protocol))
    profiles: list[Profile] = []
    is_stopped = False

    def stop() -> None:
        nonlocal is_stopped
        is_stopped = True

    def done(profile: Profile) -> None:
        profiles.append(profile)
        show_result(navigator, round_.path.stem, round_.path, profile, {"Close": stop})

    Calibration(navigator, round_, done, stop).guide(stream, overrides)
    try:
        run_window(navigator.shell, None, lambda: is_stopped)
    finally:
        navigator.leave()
    if profiles:
        return profiles[0]
    if is_stopped and navigator.last_error:
        raise navigator.last_error
    return None
