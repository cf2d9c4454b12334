"""The whole job in the application's one window: choose, check the signal, calibrate, monitor, review."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from core.calibration.profile import Profile
from core.errors import InputError
from core.live.items import Source
from core.models.settings import Settings
from core.progress import Progress
from core.signal.windowing import match_channels
from gui.pages.signal_check import SignalCheck
from gui.pages.start import Start
from gui.pages.ward import WardView
from gui.panels.dialogs import ask_calibration
from gui.theme import button
from monitor.demo import participant as demo
from monitor.desktop.calibration_flow import Calibration, show_result
from monitor.desktop.choices import ask_for_headset, keep_listing_streams, recent_lines, stream_lines
from monitor.desktop.feed import SessionFeed
from monitor.desktop.monitoring import make_dashboard, name_rescue
from monitor.desktop.navigator import Navigator
from monitor.desktop.reviewing import show_review
from monitor.desktop.ward_key import ask_for_key, chosen_key, key_caption
from monitor.session.actions import BASELINE_SECONDS, ClinicianActions
from monitor.session.plan import Plan
from monitor.session.replay_plan import replay_plan
from monitor.session.review import SessionReview
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live.headset import Headset
from monitor.sources.live.marker_streams import is_marker_stream
from monitor.sources.live.source import LiveSource
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.sources.simulator import Participant, Simulation
from monitor.storage.files import HOME, new_session, unused
from monitor.storage.kinds import kind_of
from monitor.storage.profile_file import load_profile
from monitor.storage.protocol_file import DEFAULT, load_protocol
from monitor.storage.recent import remember
from monitor.storage.rules_file import rules_of, rules_path_of, save_rules
from monitor.storage.text import number
from monitor.storage.trials_table import is_trials_table
from monitor.ward.listener import LOG_FOLDER, WardListener
from monitor.ward.publisher import Publisher

_WATCH_MILLISECONDS = 200  # how often a session is checked for a failure
_PERSON_PATTERN = r"\w[\w .'-]{0,39}"  # the name becomes that of a file


def _as_settings(overrides: Overrides) -> tuple[str, str, str]:
    """The channels, unit and rate as the signal check's fields take them: text, which is empty if none is given."""
    rate = f"{overrides.rate:g}" if overrides.rate else ""
    return overrides.channels or "", overrides.unit or "", rate


class App:
    """The desktop application. Each public method goes to one page, and says where that page's buttons lead.

    It remembers the chosen profile, stream and stream settings from page to page. `wants_lan` asks the caller to
    start again with --lan: LSL reads its configuration only once.
    """

    def __init__(self, is_on_lan: bool = False) -> None:
        self.navigator = Navigator()
        self.wants_lan = False
        self._is_on_lan = is_on_lan
        self._profile_path: Path | None = None
        self._stream: str | Headset = ""
        self._overrides = Overrides()
        self.navigator.shell.dropped.connect(self.open)
        self.start()

    @property
    def _person(self) -> str:
        """The name of the chosen profile, or "" if there is none."""
        return self._profile_path.stem if self._profile_path else ""

    def start(self) -> None:
        """Go to the start page."""
        page = Start(str(HOME), self._is_on_lan)
        self.navigator.leave()
        self.navigator.show(page, takes_files=True)
        profiles = {"": "New person\nno profile yet"} | recent_lines("profile")
        chosen = str(self._profile_path.absolute()) if self._profile_path else ""
        page.profiles.offer(profiles, chosen)
        page.sessions.offer(recent_lines("session"))

        page.profiles.currentRowChanged.connect(lambda: self._choose_profile(page.profiles.key))
        page.stream_chosen.connect(self._choose_stream)
        page.file_chosen.connect(self.open)
        page.demo_chosen.connect(self.demo)
        page.ward_chosen.connect(self.ward)
        page.lan_chosen.connect(self._ask_for_lan)
        page.headset_chosen.connect(lambda: ask_for_headset(self.navigator, self._choose_stream))
        keep_listing_streams(self.navigator, lambda streams: page.show_streams(stream_lines(streams)))

    def _choose_profile(self, key: str) -> None:
        self._profile_path = Path(key) if key else None

    def _choose_stream(self, stream: str | Headset) -> None:
        """Check a stream's signal. The settings that the user gave are kept only for the same stream."""
        overrides = self._overrides if stream == self._stream else Overrides()
        self.check(stream, overrides)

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
            self._calibrate_on_table(path)
        else:
            self.replay(path, self._profile_path)

    def _open_profile(self, path: Path) -> None:
        adopt = partial(self._adopt_profile, path)
        self.navigator.work("Opening the profile", lambda _: load_profile(path), adopt, self.start)

    def _calibrate_on_table(self, table: Path) -> None:
        """Make a new profile, named after the table, or after its folder if the table is only called "trials"."""
        name = table.absolute().parent.name if table.stem == "trials" else table.stem
        path = unused(HOME / f"{name}.profile")
        adopt = partial(self._adopt_profile, path)
        Calibration(self.navigator, path, done=adopt, back=self.start).learn(table)

    def check(self, stream: str | Headset, overrides: Overrides) -> None:
        """Go to the signal check of a stream. Nothing is stored meanwhile. Raises InputError for an unknown headset."""
        navigator = self.navigator
        source = LiveSource(stream, overrides)
        self._stream = stream
        self._overrides = overrides
        navigator.leave()
        feed = SessionFeed(Session(source, Plan(), traces=True))
        navigator.hold(feed.close)

        page = SignalCheck(feed, self._person, _as_settings(overrides))
        navigator.show(page)
        page.back_chosen.connect(self.start)
        page.settings_chosen.connect(self._change_settings)
        page.calibrate_chosen.connect(lambda: ask_calibration(page, self._calibrate_live))
        page.monitor_chosen.connect(lambda: self._monitor_live(page))
        page.key_chosen.connect(lambda: ask_for_key(page, lambda: page.ward_key.setText(key_caption())))
        page.ward_key.setText(key_caption())
        keep_listing_streams(
            self.navigator, lambda streams: page.offer_markers(s.name for s in streams if is_marker_stream(s))
        )

        def watch() -> None:
            self._stream = source.identity or self._stream
            if feed.failure:
                timer.stop()
                navigator.complain(feed.failure)

        timer = navigator.every(_WATCH_MILLISECONDS, watch)

    def _change_settings(self, channels: str, unit: str, rate: str) -> None:
        """Begin the signal check again with the settings that the user has typed."""
        if rate.strip() and number(rate) is None:
            self.navigator.complain(InputError(f'The rate is "{rate}", but must be a number of samples a second.'))
            return
        overrides = Overrides(rate=number(rate), unit=unit.strip() or None, channels=channels.strip() or None)
        try:
            self.check(self._stream, overrides)
        except InputError as error:
            self.navigator.complain(error)

    def _calibrate_live(self, person: str, protocol_path: str) -> str:
        """Begin a guided calibration on the checked stream. Returns what is wrong with the answers, or ""."""
        if not re.fullmatch(_PERSON_PATTERN, person):
            return "Give a name or code of letters, digits, spaces and hyphens."
        path = HOME / f"{person}.profile"
        if path.exists():
            return f"{person} has a profile already. Choose another name, such as {unused(path).stem}."
        try:
            protocol = load_protocol(Path(protocol_path) if protocol_path else DEFAULT)
        except InputError as error:
            return str(error)
        check_again = partial(self.check, self._stream, self._overrides)
        adopt = partial(self._adopt_profile, path, go_on=check_again)
        calibration = Calibration(self.navigator, path, done=adopt, back=check_again)
        calibration.guide(self._stream, self._overrides, protocol)
        return ""

    def _adopt_profile(self, path: Path, profile: Profile, go_on: Callable[[], None] | None = None) -> None:
        """Make a profile the chosen one, and show its verdicts. With `go_on`, a button leads on to monitoring."""
        self._profile_path = path
        remember(path)
        actions = {"Start page": self.start, "Go on to monitor": go_on} if go_on else {"Use this profile": self.start}
        show_result(self.navigator, path, profile, actions)

    def _monitor_live(self, page: SignalCheck) -> None:
        """Monitor the checked stream as the page asks. If anything is wrong, the signal check stays and says so."""
        bed_label = page.bed.text().strip()
        try:
            profile = load_profile(self._profile_path) if self._profile_path else None
            if profile and page.board.setup:
                match_channels(profile.extractor.channels, page.board.setup.channels)  # raises if they do not match
            plan = self._live_plan(profile, wants_baseline=page.baseline.isChecked())
            publisher = Publisher(bed_label, chosen_key()) if bed_label else None
        except InputError as error:
            self.navigator.complain(error)
            return
        self.navigator.leave()
        self._monitor(
            LiveSource(self._stream, self._overrides, page.chosen_markers), plan, self._profile_path, publisher
        )

    def _live_plan(self, profile: Profile | None, wants_baseline: bool) -> Plan:
        """Plan a stored session under the person's rules. A cross-person profile always begins with a baseline."""
        takes_baseline = profile is not None and (wants_baseline or profile.is_cross_person)
        baseline = BASELINE_SECONDS if takes_baseline else 0
        rules = rules_of(self._person)
        return Plan(profile, self._person, rules, baseline=baseline, store=new_session(self._person))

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

    def replay(self, path: Path, profile: Path | None) -> None:
        """Open a recording or a stored session, and play it on the dashboard in real time."""

        def prepare(_: Progress) -> tuple[Replay, Plan]:
            recording = open_recording(path)
            plan = replay_plan(recording, profile, rest=BASELINE_SECONDS)
            return Replay(recording, speed=1, hold=True, rest=plan.baseline), plan

        def begin(prepared: tuple[Replay, Plan]) -> None:
            source, plan = prepared
            self._monitor(source, plan)

        self.navigator.work(f"Opening {path.name[:40]}", prepare, begin, self.start)

    def review(self, path: Path) -> None:
        """Open a stored session, and go to its review page."""

        def show(record: SessionReview) -> None:
            remember(path)
            to_start = button("Start page", self.start)
            to_replay = button("Replay", lambda: self.replay(path, None))
            show_review(self.navigator, record, to_start, to_replay)

        self.navigator.work("Opening the session", lambda _: SessionReview(path), show, self.start)

    def demo(self) -> None:
        """Calibrate a simulated participant, and then monitor them over an LSL stream of their own."""

        def begin(profile: Profile) -> None:
            self.navigator.leave()
            stack = ExitStack()
            self.navigator.hold(stack.close)
            simulation = Simulation(Participant(), demo.story, take=1)
            stream = stack.enter_context(demo.streaming(simulation))
            self._monitor(LiveSource(stream, Overrides()), Plan(profile, demo.PERSON, store=new_session("demo")))

        calibrate = partial(demo.calibrate_participant, Participant(), Settings())
        self.navigator.work("Calibrating a simulated participant", calibrate, begin, self.start)

    def ward(self) -> None:
        """Go to the ward page, and listen for beds that publish."""
        try:
            listener = WardListener(chosen_key(), LOG_FOLDER)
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
