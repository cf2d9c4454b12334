"""A guided calibration, from the first screen to the stored profile."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from core.encoders import Progress
from core.errors import InputError
from core.profile import Profile
from core.protocol import Protocol
from core.settings import Settings
from core.training import Weights
from gui.guided import Guided, Result
from monitor.calibrating import calibrate_table
from monitor.desktop.feed import SessionFeed
from monitor.desktop.stage import Stage
from monitor.guide import Guide, next_take, table_of
from monitor.session import Plan, Session
from monitor.sources.items import Overrides
from monitor.sources.live import LiveSource
from monitor.storage.profile_file import save_profile


@dataclass(frozen=True)
class Calibration:
    """`done` is called with the stored profile; `back` after a stop, or before an error is shown."""

    stage: Stage
    path: Path
    done: Callable[[Profile], None]
    back: Callable[[], None]
    settings: Settings = Settings()  # noqa: RUF009  (frozen)
    weights: Weights | None = None

    def guide(self, stream: str | None, overrides: Overrides, protocol: Protocol) -> None:
        stage, table = self.stage, table_of(self.path)
        stage.leave()
        feed = SessionFeed(
            Session(LiveSource(stream, overrides), Plan(person=self.path.stem, store=next_take(self.path)))
        )
        stage.hold(feed.close)
        try:
            page = Guided(Guide(protocol, table, feed.session, feed.drain))
        except InputError as error:
            self._fail(error)
            return
        page.finished.connect(lambda: self.learn(table))
        page.paused.connect(self.back)
        page.failed.connect(lambda text: stage.shell.tell(f"\u2717 {text} The trial was skipped."))
        stage.show(page)
        stage.every(200, lambda: self._fail(feed.failure) if feed.failure else None)

    def learn(self, table: Path) -> None:
        def work(progress: Progress) -> Profile:
            profile = calibrate_table(table, self.settings, Overrides(), progress, self.weights)
            save_profile(profile, self.path, overwrite=True)
            return profile

        self.stage.work("Testing the calibration", work, self.done, self.back)

    def _fail(self, error: Exception) -> None:
        self.back()
        self.stage.complain(error)


def show_result(stage: Stage, path: Path, profile: Profile, actions: dict[str, Callable[[], None]]) -> None:
    notes = [
        *["This profile is from SIMULATED signal."] * profile.simulated,
        *profile.warnings,
        f"The profile is in {path}",
    ]
    stage.leave()
    stage.show(Result(path.stem, {name: gauge.verdict for name, gauge in profile.gauges.items()}, notes, actions))
