"""A guided calibration, from the first page to the stored profile."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from core.calibration.profile import Profile
from core.calibration.protocol import CalibrationProtocol
from core.errors import InputError
from core.live.outlook import built_in_plans
from core.models.settings import Settings
from core.models.training import Weights
from core.progress import Progress
from gui.pages.guided import Guided, Result
from monitor.calibration.from_table import calibrate_table
from monitor.calibration.guide import Guide, next_take, table_of
from monitor.desktop.feed import SessionFeed
from monitor.desktop.navigator import Navigator
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live.headset import Headset
from monitor.sources.live.source import LiveSource
from monitor.storage.profile_file import save_profile

_WATCH_MILLISECONDS = 200  # how often the session is checked for a failure


@dataclass(frozen=True)
class Calibration:
    """Leads through the pages that make one profile, and stores it at `path`.

    `done` is called with the stored profile; `back` after a stop, or before an error is shown.
    """

    navigator: Navigator
    path: Path
    done: Callable[[Profile], None]
    back: Callable[[], None]
    settings: Settings = Settings()  # noqa: RUF009  (frozen)
    weights: Weights | None = None

    def guide(self, stream: str | Headset | None, overrides: Overrides, protocol: CalibrationProtocol) -> None:
        """Record a stream while the participant goes through the protocol, and then `learn` from their trials."""
        navigator = self.navigator
        table = table_of(self.path)
        navigator.leave()
        source = LiveSource(stream, overrides)
        plan = Plan(person=self.path.stem, store=next_take(self.path))
        feed = SessionFeed(Session(source, plan))
        navigator.hold(feed.close)
        try:
            page = Guided(Guide(protocol, table, feed.session, feed.drain))
        except InputError as error:
            self._fail(error)
            return
        page.finished.connect(lambda: self.learn(table))
        page.paused.connect(self.back)
        page.failed.connect(lambda text: navigator.shell.tell(f"\u2717 {text} The trial was skipped."))
        navigator.show(page)

        def watch() -> None:
            if feed.failure:
                self._fail(feed.failure)

        navigator.every(_WATCH_MILLISECONDS, watch)

    def learn(self, table: Path) -> None:
        """Fit and validate a profile on a trials table, behind a page of progress, and store it over any other."""

        def work(progress: Progress) -> Profile:
            profile = calibrate_table(table, self.settings, Overrides(), progress, self.weights)
            save_profile(profile, self.path, overwrite=True)
            return profile

        self.navigator.work("Testing the calibration", work, self.done, self.back)

    def _fail(self, error: Exception) -> None:
        self.back()
        self.navigator.complain(error)


def show_result(navigator: Navigator, path: Path, profile: Profile, actions: dict[str, Callable[[], None]]) -> None:
    """Go to the page that shows a profile's verdicts. `actions` are its buttons, by their text, the main one last."""
    notes = []
    if profile.simulated:
        notes.append("This profile is from SIMULATED signal.")
    notes += profile.warnings
    notes.append(f"The profile is in {path}")
    navigator.leave()
    navigator.show(Result(path.stem, profile.verdicts, built_in_plans(profile), notes, actions))
