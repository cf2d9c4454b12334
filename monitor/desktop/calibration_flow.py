"""A guided calibration, from the first screen to the stored profile."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from core.calibration.profile import Profile
from core.calibration.protocol import Protocol
from core.errors import InputError
from core.models.settings import Settings
from core.models.training import Weights
from core.progress import Progress
from gui.pages.guided import Guided, Result
from monitor.calibration.from_table import calibrate_table
from monitor.calibration.guide import Guide, next_take, table_of
from monitor.desktop.feed import SessionFeed
from monitor.desktop.navigator import Navigator
from monitor.session.running import Plan, Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live.source import LiveSource
from monitor.storage.profile_file import save_profile


@dataclass(frozen=True)
class Calibration:
    """`done` is called with the stored profile; `back` after a stop, or before an error is shown."""

    navigator: Navigator
    path: Path
    done: Callable[[Profile], None]
    back: Callable[[], None]
    settings: Settings = Settings()  # noqa: RUF009  (frozen)
    weights: Weights | None = None

    def guide(self, stream: str | None, overrides: Overrides, protocol: Protocol) -> None:
        navigator, table = self.navigator, table_of(self.path)
        navigator.leave()
        feed = SessionFeed(
            Session(LiveSource(stream, overrides), Plan(person=self.path.stem, store=next_take(self.path)))
        )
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
        navigator.every(200, lambda: self._fail(feed.failure) if feed.failure else None)

    def learn(self, table: Path) -> None:
        def work(progress: Progress) -> Profile:
            profile = calibrate_table(table, self.settings, Overrides(), progress, self.weights)
            save_profile(profile, self.path, overwrite=True)
            return profile

        self.navigator.work("Testing the calibration", work, self.done, self.back)

    def _fail(self, error: Exception) -> None:
        self.back()
        self.navigator.complain(error)


def show_result(navigator: Navigator, path: Path, profile: Profile, actions: dict[str, Callable[[], None]]) -> None:
    notes = [
        *["This profile is from SIMULATED signal."] * profile.simulated,
        *profile.warnings,
        f"The profile is in {path}",
    ]
    navigator.leave()
    navigator.show(Result(path.stem, {name: model.verdict for name, model in profile.models.items()}, notes, actions))
