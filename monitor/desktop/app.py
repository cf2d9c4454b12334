"""The whole job in the application's one window: choose, check the signal, calibrate, monitor, review."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from core.calibration.profile import Profile
from core.calibration.protocol import lacking
from core.errors import InputError
from core.live.items import Source
from core.models.settings import Settings
from core.progress import Progress
from core.signal.windowing import match_channels
from core.status.clocks import moment
from gui.pages.signal_check import SignalCheck, Typed
from gui.pages.start import Start
from gui.pages.ward import WardView
from gui.panels.calibration_choice import CalibrationChoice, CalibrationDialog, Way
from gui.panels.dialogs import Dialog
from gui.panels.person_card import calibrate_text
from gui.theme import Label, button
from monitor.calibration.from_table import calibrate_table
from monitor.calibration.rounds import is_stopped
from monitor.demo import participant as demo
from monitor.desktop.calibration_flow import Calibration, chosen_round, planned_round, show_result, ways_to_calibrate
from monitor.desktop.choices import (
    amplifier_of,
    as_overrides,
    as_typed,
    ask_for_headset,
    ask_for_key,
    keep_listing_streams,
    key_caption,
    offer_settings,
    stream_lines,
    suggested_stream,
)
from monitor.desktop.navigator import Navigator
from monitor.desktop.people_page import PeoplePage
from monitor.desktop.sessions import SessionFeed, make_dashboard, name_rescue, show_review
from monitor.people.directory import Person, check_name, everyone
from monitor.people.past_sessions import interrupted_lately, usual_heart_rate
from monitor.session.actions import BASELINE_SECONDS, ClinicianActions
from monitor.session.plan import Plan, replay_plan
from monitor.session.review import SessionReview
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live.claims import is_in_use
from monitor.sources.live.headset import Headset
from monitor.sources.live.lead_stream import is_lead_stream
from monitor.sources.live.lsl import Stream
from monitor.sources.live.marker_streams import is_marker_stream
from monitor.sources.live.source import LiveSource
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.sources.simulator import Simulation
from monitor.storage.files import kind_of, unused
from monitor.storage.home import (
    choose_window_folder,
    chosen_key,
    chosen_key_file,
    home,
    load_details,
    new_session,
    recall_window_folder,
    remember,
    save_details,
)
from monitor.storage.profile_file import load_profile, save_profile
from monitor.storage.rules_file import rules_of, rules_path_of, save_rules
from monitor.storage.session_reader import StoredSession
from monitor.storage.trials_table import is_trials_table
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher
from monitor.ward.records import log_folder

_WATCH_MILLISECONDS = 200  # how often a session is checked for a failure


class App:
    """The desktop application. Each public method goes to one page, and says where that page's buttons lead.

    It remembers the chosen `person`, stream and stream settings from page to page. `wants_lan` asks the caller to
    start again with --lan: LSL reads its configuration only once.
    """

    def __init__(self, is_on_lan: bool = False, person: str = "") -> None:
        self.navigator = Navigator()
        self.wants_lan = False
        self._is_on_lan = is_on_lan
        self._stream: str | Headset = ""
        self._typed_bed: str | None = None  # since the start page, so that a label outlasts a calibration
        self._shared_stream = ""  # one that is in use, and that the user has said is this person's
        self._overrides = Overrides()
        self._streams: Sequence[Stream] = ()  # as last listed
        self.navigator.shell.dropped.connect(self.open)
        notice = recall_window_folder()
        self.person = everyone().get(person, Person(person)) if person else Person("")
        self.start()
        self.navigator.shell.tell(notice)
        if not notice:
            self.navigator.behind(lambda _: interrupted_lately(), self._offer_to_resume, failed=lambda _: None)

    def start(self) -> None:
        """Go to the start page."""
        self._typed_bed = None
        page = Start(str(home().absolute()), self._is_on_lan)
        self.navigator.leave()
        self.navigator.show(page, takes_files=True)
        PeoplePage(self.navigator, page, self.person, self._choose_person, self.start)

        page.card.review_chosen.connect(self.open)
        page.card.profile_chosen.connect(lambda: self.open(str(self.person.profile_path)))
        page.card.calibrate_chosen.connect(lambda: self._check_to_calibrate(page.streams.key))
        page.stream_chosen.connect(self._choose_stream)
        page.file_chosen.connect(self.open)
        page.folder_chosen.connect(self._change_folder)
        page.demo_chosen.connect(self.demo)
        page.ward_chosen.connect(self.ward)
        page.lan_chosen.connect(self._ask_for_lan)
        page.headset_chosen.connect(lambda: ask_for_headset(self.navigator, self._choose_stream))

        def list_streams(streams: Sequence[Stream]) -> None:
            self._streams = streams
            page.show_streams(stream_lines(streams), suggested_stream(streams, self.person.name))

        keep_listing_streams(self.navigator, list_streams)

    def _offer_to_resume(self, interrupted: tuple[Person, StoredSession] | None) -> None:
        """Say that a session was cut off, and offer the way to the signal check of its person, amplifier and bed."""
        if interrupted is None:
            return
        person, session = interrupted

        def resume() -> None:
            self.person = person
            stream = suggested_stream(self._streams, person.name)
            if stream is None:
                self.start()
                self.navigator.shell.tell(f"The amplifier of {person.name} is not found. Start it, or choose it here.")
            else:
                self.check(stream, Overrides(), signs_only=bool(person.profile) and session.profile() is None)

        bed = ""
        with suppress(InputError):
            bed = load_details(person.name).bed
        last = moment(session.seconds, session.day_clock())
        whose = f"{person.name} ({bed})" if bed else person.name
        self.navigator.shell.tell(f"Monitoring of {whose} was interrupted at {last}, and has not gone on since.")
        self.navigator.shell.offer("Resume", resume)

    def _choose_person(self, person: Person) -> None:
        self.person = person

    def _change_folder(self, folder: str) -> None:
        try:
            chosen_key_file()  # takes over a choice that an earlier version left in the present folder
            choose_window_folder(Path(folder))
            self.person = Person("")
            self.start()
        except InputError as error:
            self.navigator.complain(error)

    def _check_to_calibrate(self, stream: str | None) -> None:
        if stream is None:
            self._ask_for_amplifier()
        else:
            self._choose_stream(stream, to_calibrate=True)

    def _ask_for_amplifier(self) -> None:
        self.start()
        self.navigator.shell.tell("Choose an amplifier, or connect a headset. The trials follow its signal check.")

    def _choose_stream(self, stream: str | Headset, to_calibrate: bool = False) -> None:
        """Check a stream's signal. The settings that the user gave are kept only for the same stream."""
        overrides = self._overrides if stream == self._stream else Overrides()
        check = partial(self.check, stream, overrides, to_calibrate)
        self._unless_in_use(stream, check)

    def _unless_in_use(self, stream: str | Headset, go_on: Callable[[], None]) -> None:
        """Go on with an amplifier, but ask first if another session is recording it."""
        if isinstance(stream, Headset) or stream == self._shared_stream or not is_in_use(stream):
            go_on()
            return

        def share() -> None:
            self._shared_stream = stream
            go_on()

        name = self.person.name or "this person"
        text = Label(f"Another session is recording this amplifier.\nGo on only if {name} is the one who wears it.")
        Dialog(self.navigator.shell, "This amplifier is in use", "It is this person's", share, text).cancel.setFocus()

    def open(self, name: str) -> None:
        """Open a file by its kind: review a session, show a profile, calibrate on a trials table, or replay."""
        path = Path(name)
        try:
            kind = kind_of(path)
        except InputError as error:
            self.navigator.complain(error)
            return
        if kind == "session":
            self.review(path)
        elif kind == "profile":
            self._open_profile(path)
        elif is_trials_table(path):
            self._calibrate_on_table(path, Overrides())
        else:
            self.replay(path, self.person.profile, Overrides())

    def _open_profile(self, path: Path) -> None:
        adopt = partial(self._adopt_profile, path)
        self.navigator.work("Opening the profile", lambda _: load_profile(path), adopt, self.start)

    def _calibrate_on_table(self, table: Path, overrides: Overrides) -> None:
        """Make a new profile, named after the table, or after its folder if the table is only called "trials"."""
        name = table.absolute().parent.name if table.stem == "trials" else table.stem
        path = unused(home() / f"{name}.profile")

        def work(progress: Progress) -> Profile:
            profile = calibrate_table(table, Settings(), overrides, progress)
            save_profile(profile, path)
            return profile

        explain = partial(offer_settings, self.navigator, overrides, partial(self._calibrate_on_table, table))
        self.navigator.work("Testing the calibration", work, partial(self._adopt_profile, path), self.start, explain)

    def check(
        self, stream: str | Headset, overrides: Overrides, to_calibrate: bool = False, signs_only: bool = False
    ) -> None:
        """Go to the signal check of a stream. Nothing is stored meanwhile. Raises InputError for an unknown headset."""
        navigator = self.navigator
        source = LiveSource(stream, overrides)
        self._stream = stream
        self._overrides = overrides
        navigator.leave()
        feed = SessionFeed(Session(source, Plan(), traces=True))
        navigator.hold(feed.close)

        page = SignalCheck(feed, self.person.name, as_typed(overrides))
        has_profile = self.person.profile is not None
        is_unfinished = bool(self.person.name) and is_stopped(self.person.profile_path)
        page.offer_ways_on(calibrate_text(has_profile, is_unfinished), has_profile, to_calibrate or not has_profile)
        if signs_only or (not to_calibrate and self._has_nothing_validated()):
            page.prefer_signs()
        navigator.show(page)
        with suppress(InputError):  # the start page says what is wrong with the record
            page.bed.setText(load_details(self.person.name).bed if self._typed_bed is None else self._typed_bed)
        page.bed.textEdited.connect(self._keep_bed)

        def monitor(profile: Path | None) -> None:
            self._unless_in_use(self._stream, partial(self._monitor_live, page, profile))

        page.back_chosen.connect(self.start)
        page.settings_chosen.connect(self._change_settings)
        page.calibrate_chosen.connect(lambda: self._unless_in_use(self._stream, self._ask_how_to_calibrate))
        page.monitor_chosen.connect(lambda: monitor(self.person.profile))
        page.signs_chosen.connect(lambda: monitor(None))
        page.key_chosen.connect(lambda: ask_for_key(page, lambda: page.ward_key.setText(key_caption())))
        page.ward_key.setText(key_caption())

        def offer(streams: Sequence[Stream]) -> None:
            self._streams = streams or self._streams
            page.offer_markers(each.name for each in streams if is_marker_stream(each))
            page.offer_leads(each.name for each in streams if is_lead_stream(each))

        keep_listing_streams(self.navigator, offer)

        def watch() -> None:
            self._stream = source.identity or self._stream
            if feed.failure:
                timer.stop()
                navigator.complain(feed.failure)

        timer = navigator.every(_WATCH_MILLISECONDS, watch)

    def _keep_bed(self, label: str) -> None:
        self._typed_bed = label

    def _has_nothing_validated(self) -> bool:
        """Whether the person has a profile from which no emotional alert can come."""
        with suppress(InputError):  # the start page says what is wrong with the file
            if self.person.profile:
                return not any(verdict.validated for verdict in load_profile(self.person.profile).verdicts.values())
        return False

    def _change_settings(self, typed: Typed) -> None:
        """Begin the signal check again with the settings that the user has typed."""
        try:
            self.check(self._stream, as_overrides(typed))
        except InputError as error:
            self.navigator.complain(error)

    def _ask_how_to_calibrate(self) -> None:
        ways: dict[Way, str] = ways_to_calibrate(self.person.profile_path) if self.person.name else {"anew": ""}
        path = self.person.profile_path
        CalibrationDialog(
            self.navigator.shell.page,
            self.person.name,
            ways,
            self._calibrate_live,
            lambda choice: planned_round(path, choice).protocol,
        )

    def _calibrate_live(self, choice: CalibrationChoice) -> str:
        """Begin a guided calibration on the checked stream. Returns what is wrong with the answers, or ""."""
        try:
            if not self.person.name:
                check_name(choice.person)
                known = {name.casefold(): person for name, person in everyone().items()}
                self.person = known.get(choice.person.casefold(), Person(choice.person))
                if len(ways_to_calibrate(self.person.profile_path)) > 1:  # ask again, with what is open for them
                    self.check(self._stream, self._overrides, to_calibrate=True)
                    self._ask_how_to_calibrate()
                    return ""
            round_ = chosen_round(self.person.profile_path, choice)
        except InputError as error:
            return str(error)

        def check_again() -> None:
            self.check(self._stream, self._overrides)

        def follow(uid: str) -> None:  # an amplifier that restarts has a new one
            self._stream = uid

        adopt = partial(self._adopt_profile, round_.path, go_on=check_again)
        Calibration(self.navigator, round_, adopt, check_again, follow).guide(self._stream, self._overrides)
        return ""

    def _adopt_profile(self, path: Path, profile: Profile, go_on: Callable[[], None] | None = None) -> None:
        """Make a profile's person the chosen one, and show its verdicts. `go_on` leads to the stream's signal check."""
        remember(path)
        try:
            owners = [
                each for each in everyone().values() if each.profile and each.profile.absolute() == path.absolute()
            ]
        except InputError:
            owners = []
        self.person = owners[0] if owners else Person(path.stem, path)
        actions: dict[str, Callable[[], None]] = {"More trials": self._ask_for_amplifier, "Start page": self.start}
        if go_on:
            actions = {"Start page": self.start, "More trials": self._ask_how_to_calibrate, "Go on to monitor": go_on}
            if not any(verdict.validated for verdict in profile.verdicts.values()):
                del actions["Go on to monitor"]
                actions["Monitor signs only"] = lambda: self.check(self._stream, self._overrides, signs_only=True)
                if lacking(profile.verdicts):  # the best next step comes last
                    actions["More trials"] = actions.pop("More trials")
        if profile.is_cross_person:
            del actions["More trials"]
        show_result(self.navigator, self.person.name, path, profile, actions)

    def _monitor_live(self, page: SignalCheck, profile_path: Path | None) -> None:
        """Monitor the checked stream as the page asks. If anything is wrong, the signal check stays and says so."""
        bed_label = page.bed.text().strip()
        try:
            profile = load_profile(profile_path) if profile_path else None
            if profile and page.board.setup:
                match_channels(profile.extractor.channels, page.board.setup.channels)  # raises if they do not match
            plan = self._live_plan(profile, wants_baseline=page.baseline.isChecked())
            publisher = Publisher(bed_label, chosen_key()) if bed_label else None
        except InputError as error:
            self.navigator.complain(error)
            return
        self._remember_place(bed_label)
        self.navigator.leave()
        self._monitor(LiveSource(self._stream, self._overrides, page.chosen_markers), plan, profile_path, publisher)

    def _remember_place(self, bed: str) -> None:
        """Keep the person's bed and amplifier for the next time."""
        amplifier = next((amplifier_of(each) for each in self._streams if each.uid == self._stream), "")
        with suppress(InputError):  # a convenience must not stand in the way
            if self.person.name:
                save_details(self.person.name, replace(load_details(self.person.name), bed=bed, amplifier=amplifier))

    def _live_plan(self, profile: Profile | None, wants_baseline: bool) -> Plan:
        """Plan a stored session under the person's rules. A cross-person profile always begins with a baseline."""
        takes_baseline = wants_baseline or (profile is not None and profile.is_cross_person)
        baseline = BASELINE_SECONDS if takes_baseline else 0
        name = self.person.name
        rules = rules_of(name)
        usual = usual_heart_rate(name)
        return Plan(profile, name, rules=rules, baseline=baseline, store=new_session(name), usual_heart_rate=usual)

    def _monitor(
        self, source: Source, plan: Plan, profile_path: Path | None = None, publisher: Publisher | None = None
    ) -> None:
        """Start a session, and go to its dashboard. The caller has left the last page.

        New ratings may be saved to `profile_path`. With `publisher`, the session is published to the ward.
        """
        navigator = self.navigator
        session = Session(source, plan, traces=True)
        if publisher:
            publisher.attach(session)
        feed = SessionFeed(session, publisher)
        navigator.hold(partial(name_rescue, session))
        navigator.hold(feed.close)

        def finish() -> None:
            navigator.leave()
            writer = session.writer
            if writer and not writer.failure:
                self.review(writer.path)
                return
            self.start()
            if writer:
                navigator.shell.tell(writer.outcome)

        def watch() -> None:
            if feed.failure and not feed.has_failed_midway:  # after that, the dashboard stays and sounds its alert
                self.start()
                navigator.complain(feed.failure)

        # Rules that are tried out in a replay or in the demo do not outlast it.
        is_real_monitoring = isinstance(source, LiveSource) and plan.person != demo.PERSON
        keep_rules = partial(save_rules, rules_path_of(plan.person)) if is_real_monitoring and plan.person else None
        actions = ClinicianActions(session, profile_path, keep_rules)
        navigator.show(make_dashboard(feed, actions, finish))
        navigator.every(_WATCH_MILLISECONDS, watch)

    def replay(self, path: Path, profile: Path | None, overrides: Overrides) -> None:
        """Open a recording or a stored session, and play it on the dashboard in real time."""

        def prepare(_: Progress) -> tuple[Replay, Plan]:
            recording = open_recording(path, overrides)
            plan = replay_plan(recording, profile, rest=BASELINE_SECONDS)
            if profile:
                plan = replace(plan, rules=rules_of(self.person.name))
            return Replay(recording, speed=1, hold=True, rest=plan.baseline), plan

        def begin(prepared: tuple[Replay, Plan]) -> None:
            source, plan = prepared
            self._monitor(source, plan)

        explain = partial(offer_settings, self.navigator, overrides, partial(self.replay, path, profile))
        self.navigator.work(f"Opening {path.name[:40]}", prepare, begin, self.start, explain)

    def review(self, path: Path) -> None:
        """Open a stored session, and go to its review page."""

        def show(record: SessionReview) -> None:
            remember(path)
            to_start = button("Start page", self.start)
            to_replay = button("Replay", lambda: self.replay(path, None, Overrides()))
            show_review(self.navigator, record, to_start, to_replay)

        self.navigator.work("Opening the session", lambda _: SessionReview(path), show, self.start)

    def demo(self) -> None:
        """Calibrate a simulated participant, and then monitor them over an LSL stream of their own."""

        def begin(profile: Profile) -> None:
            self.navigator.leave()
            stack = ExitStack()
            self.navigator.hold(stack.close)
            simulation = Simulation(demo.PARTICIPANT, demo.story, take=1)
            stream = stack.enter_context(demo.streaming(simulation))
            self._monitor(LiveSource(stream, Overrides()), Plan(profile, demo.PERSON, store=new_session(demo.PERSON)))

        calibrate = partial(demo.calibrate_participant, demo.PARTICIPANT, Settings())
        self.navigator.work("Calibrating a simulated participant", calibrate, begin, self.start)

    def ward(self) -> None:
        """Go to the ward page, and listen for beds that publish."""
        try:
            listener = WardListener(chosen_key(), log_folder())
        except InputError as error:
            ask_for_key(self.navigator.shell, self.ward).problem.show_text(f"\u2717 {error}")
            return
        self.navigator.leave()
        listener.listen_to_network()
        self.navigator.hold(listener.close)
        to_key = button(key_caption(), lambda: ask_for_key(self.navigator.shell, self.ward))
        to_start = button("Start page", lambda: page.leave_by(self.start))
        page: WardView = WardView(listener, to_key, to_start)
        self.navigator.show(page)

    def _ask_for_lan(self) -> None:
        self.wants_lan = True
        self.navigator.shell.close()
