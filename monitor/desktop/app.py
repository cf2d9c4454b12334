"""The whole job in one window: choose, check the signal, calibrate, monitor, review."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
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
from monitor.desktop.feed import SessionFeed
from monitor.desktop.monitoring import make_dashboard
from monitor.desktop.navigator import Navigator
from monitor.desktop.reviewing import show_review
from monitor.session.actions import BASELINE_SECONDS, ClinicianActions
from monitor.session.replay_plan import replay_plan
from monitor.session.review import SessionReview
from monitor.session.running import Plan, Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live import lsl
from monitor.sources.live.source import LiveSource
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.sources.simulator import Participant, Simulation
from monitor.storage.files import HOME, new_session, unused
from monitor.storage.kinds import kind_of
from monitor.storage.profile_file import load_profile
from monitor.storage.protocol_file import DEFAULT, load_protocol
from monitor.storage.recent import recent, remember
from monitor.storage.rules_file import load_rules, save_rules
from monitor.storage.text import number
from monitor.storage.trials_table import is_trials_table
from monitor.ward.listener import Listener
from monitor.ward.publisher import Publisher, check_label

RULES = HOME / "rules.toml"  # as last edited in the window


def _offers(kind: str) -> dict[str, str]:
    return {
        str(path): f"{path.stem}\n{datetime.fromtimestamp(path.stat().st_mtime):%Y-%m-%d %H:%M}"
        for path in recent(kind)
    }


class App:
    """`wants_lan` asks the caller to start again with --lan: LSL reads its configuration only once."""

    def __init__(self, is_on_lan: bool = False) -> None:
        self.navigator, self.wants_lan, self._is_on_lan = Navigator(), False, is_on_lan
        self._profile: Path | None = None
        self._stream, self._overrides = "", Overrides()
        self.navigator.shell.dropped.connect(self.open)
        self.start()

    def start(self) -> None:
        navigator, page = self.navigator, Start(str(HOME), self._is_on_lan)
        navigator.leave()
        navigator.show(page, takes_files=True)
        page.profiles.offer(
            {"": "New person\nno profile yet"} | _offers("profile"),
            str(self._profile.absolute()) if self._profile else "",
        )
        page.sessions.offer(_offers("session"))
        page.profiles.currentRowChanged.connect(
            lambda: setattr(self, "_profile", Path(key) if (key := page.profiles.key) else None)
        )
        page.stream_chosen.connect(
            lambda stream: self.check(stream, self._overrides if stream == self._stream else Overrides())
        )
        page.file_chosen.connect(self.open)
        page.demo_chosen.connect(self.demo)
        page.ward_chosen.connect(self.ward)
        page.lan_chosen.connect(self._ask_for_lan)
        try:
            resolver = lsl.library().ContinuousResolver(forget_after=3.0)
        except InputError as error:
            navigator.complain(error)
            return

        def show_streams() -> None:
            streams = sorted(
                (s for s in map(lsl.Stream.of, resolver.results()) if s.could_be_eeg), key=lambda s: (s.name, s.uid)
            )
            page.show_streams(
                {s.uid: f"{s.name}\n{s.n_channels} channels, {s.rate:g} Hz, on {s.host}" for s in streams}
            )

        navigator.every(500, show_streams)

    def open(self, name: str) -> None:
        path = Path(name)
        try:
            kind = kind_of(path)
        except InputError as error:
            self.navigator.complain(error)
            return
        if kind == "session":
            self.review(path)
        elif kind == "profile":
            self.navigator.work(
                "Opening the profile", lambda _: load_profile(path), partial(self._calibrated, path), self.start
            )
        elif is_trials_table(path):
            target = unused(HOME / f"{path.absolute().parent.name if path.stem == 'trials' else path.stem}.profile")
            Calibration(self.navigator, target, partial(self._calibrated, target), self.start).learn(path)
        else:
            self.replay(path, self._profile)

    def check(self, stream: str, overrides: Overrides) -> None:
        navigator, self._stream, self._overrides = self.navigator, stream, overrides
        navigator.leave()
        feed = SessionFeed(Session(source := LiveSource(stream, overrides), Plan(), traces=True))
        navigator.hold(feed.close)
        given = overrides.channels or "", overrides.unit or "", f"{overrides.rate:g}" if overrides.rate else ""
        navigator.show(page := SignalCheck(feed, self._profile.stem if self._profile else "", given))
        page.back_chosen.connect(self.start)
        page.settings_chosen.connect(self._change_settings)
        page.calibrate_chosen.connect(lambda: ask_calibration(page, self._calibrate))
        page.monitor_chosen.connect(lambda: self._monitor_live(page))

        def watch() -> None:
            self._stream = source.identity or self._stream
            if feed.failure:
                timer.stop()
                navigator.complain(feed.failure)

        timer = navigator.every(200, watch)

    def _change_settings(self, channels: str, unit: str, rate: str) -> None:
        if rate.strip() and number(rate) is None:
            self.navigator.complain(InputError(f'The rate is "{rate}", but must be a number of samples a second.'))
        else:
            self.check(self._stream, Overrides(number(rate), unit.strip() or None, channels.strip() or None))

    def _calibrate(self, person: str, protocol: str) -> str:
        if not re.fullmatch(r"\w[\w .'-]{0,39}", person):
            return "Give a name or code of letters, digits, spaces and hyphens."
        if (path := HOME / f"{person}.profile").exists():
            return f"{person} has a profile already. Choose another name, such as {unused(path).stem}."
        try:
            chosen = load_protocol(Path(protocol) if protocol else DEFAULT)
        except InputError as error:
            return str(error)
        back = partial(self.check, self._stream, self._overrides)
        Calibration(self.navigator, path, partial(self._calibrated, path, then=back), back).guide(
            self._stream, self._overrides, chosen
        )
        return ""

    def _calibrated(self, path: Path, profile: Profile, then: Callable[[], None] | None = None) -> None:
        self._profile = path
        remember(path)
        show_result(
            self.navigator,
            path,
            profile,
            {"Start page": self.start, "Go on to monitor": then} if then else {"Use this profile": self.start},
        )

    def _monitor_live(self, page: SignalCheck) -> None:
        person, label = (
            self._profile.stem if self._profile else "",
            page.bed.text() if page.publish.isChecked() else None,
        )
        try:
            profile = load_profile(self._profile) if self._profile else None
            if profile and page.board.setup:
                match_channels(profile.extractor.channels, page.board.setup.channels)
            if label is not None:
                check_label(label)
            rests = profile and (page.baseline.isChecked() or profile.is_cross_person)
            rules = load_rules(RULES if RULES.exists() else None)
            plan = Plan(profile, person, rules, baseline=BASELINE_SECONDS if rests else 0, store=new_session(person))
        except InputError as error:
            self.navigator.complain(error)
            return
        self.navigator.leave()
        self._monitor(LiveSource(self._stream, self._overrides), plan, self._profile, label)

    def _monitor(self, source: Source, plan: Plan, profile: Path | None = None, label: str | None = None) -> None:
        navigator, session = self.navigator, Session(source, plan, traces=True)
        if label:
            Publisher(label).attach(session)
        feed = SessionFeed(session)
        navigator.hold(feed.close)

        def finish() -> None:
            navigator.leave()
            self.review(plan.store) if plan.store and plan.store.exists() else self.start()

        def watch() -> None:
            if feed.failure:
                self.start()
                navigator.complain(feed.failure)

        keep_rules = (
            partial(save_rules, RULES) if isinstance(source, LiveSource) and plan.person != demo.PERSON else None
        )
        navigator.show(make_dashboard(feed, ClinicianActions(session, profile, keep_rules), finish))
        navigator.every(200, watch)

    def replay(self, path: Path, profile: Path | None) -> None:
        def work(_: Progress) -> tuple[Replay, Plan]:
            recording = open_recording(path)
            plan = replay_plan(recording, profile, rest=BASELINE_SECONDS)
            return Replay(recording, 1, hold=True, rest=plan.baseline), plan

        self.navigator.work(f"Opening {path.name[:40]}", work, lambda found: self._monitor(*found), self.start)

    def review(self, path: Path) -> None:
        def show(record: SessionReview) -> None:
            remember(path)
            show_review(
                self.navigator,
                record,
                button("Start page", self.start),
                button("Replay", lambda: self.replay(path, None)),
            )

        self.navigator.work("Opening the session", lambda _: SessionReview(path), show, self.start)

    def demo(self) -> None:
        def begin(profile: Profile) -> None:
            self.navigator.leave()
            self.navigator.hold((stack := ExitStack()).close)
            name = stack.enter_context(demo.streaming(Simulation(Participant(), demo.story, take=1)))
            self._monitor(LiveSource(name, Overrides()), Plan(profile, demo.PERSON, store=new_session("demo")))

        self.navigator.work(
            "Calibrating a simulated participant",
            partial(demo.calibrate_participant, Participant(), Settings()),
            begin,
            self.start,
        )

    def ward(self) -> None:
        self.navigator.leave()
        (listener := Listener()).listen_to_network()
        self.navigator.hold(listener.stopping.set)
        self.navigator.show(WardView(listener.ward, listener.update, button("Start page", self.start)))

    def _ask_for_lan(self) -> None:
        self.wants_lan = True
        self.navigator.shell.close()
