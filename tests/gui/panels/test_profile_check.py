import time
from pathlib import Path

import numpy as np
import pytest

from core.live.items import Samples
from gui.theme import application
from monitor.desktop.sessions import SessionFeed, make_dashboard
from monitor.session.actions import ClinicianActions
from monitor.session.plan import Plan
from monitor.session.review import SessionReview
from monitor.session.running import Session
from monitor.sources.simulator import Simulation
from tests.gui.driving import dialog_of, look, press
from tests.support import NEUTRAL, PERSON, run

# What the person feels at each prompt. They rate their liking the wrong way round.
FEELINGS = [(2, 8, 8, 8), (8, 2, 2, 2), (8, 8, 8, 8), (2, 2, 2, 2), (8, 2, 8, 2), (2, 8, 2, 8)]
GAINS = np.resize([0.6, 1.4, 1.0], 16)


class Sitter:
    """The profile's person in a cap whose electrodes have other gains. It sends only what it is allowed."""

    def __init__(self):
        self.feeling = NEUTRAL
        self.allowed = 0

    def items(self):
        sent = 0
        for item in Simulation(PERSON, lambda _: self.feeling, take=3).items():
            yield Samples(item.values * GAINS) if isinstance(item, Samples) else item
            sent += len(item.values) / PERSON.rate if isinstance(item, Samples) else 0
            while sent >= self.allowed:
                time.sleep(0.01)
                yield None


def test_another_cap_raises_an_alert_and_the_check_settles_each_dimension(qtbot, profile):
    application()
    sitter = Sitter()
    feed = SessionFeed(Session(sitter, Plan(profile, baseline=20, store=Path("s")), traces=True))
    dashboard = make_dashboard(feed, ClinicianActions(feed.session))
    qtbot.addWidget(dashboard)
    dashboard.resize(1366, 768)
    dashboard.show()

    def let_pass(seconds):
        sitter.allowed += seconds
        qtbot.waitUntil(lambda: dashboard.board.time >= sitter.allowed, timeout=30_000)

    try:
        let_pass(62)
        assert "May be another person" in dashboard.banner.headline.whole
        assert dashboard.lanes.readouts["arousal"].standing.text() == "? unlike the profile"
        look(qtbot, dashboard, "unlike-profile")
        press(qtbot, dashboard, "Check the profile")
        check = dialog_of(dashboard)
        look(qtbot, check, "check")
        press(qtbot, check, "Begin")
        for feeling in FEELINGS:
            sitter.feeling = feeling
            let_pass(20)
            qtbot.waitUntil(check.scales.isVisible)
            qtbot.keyClicks(check.scales, "".join(map(str, (*feeling[:3], 10 - feeling[3]))))
            press(qtbot, check, "Next")
        qtbot.waitUntil(lambda: "The check confirmed" in dashboard.log.toPlainText())
        let_pass(65)
    finally:
        feed.close()

    assert "unlike-profile" not in [alert.rule for alert in dashboard.board.log.active]
    assert dashboard.board.inactive["dislike"] == "liking is not validated"
    assert dashboard.board.readings["valence"].validated
    assert "failed the check" in SessionReview(Path("s")).verdicts["liking"].reason
    last = run("replay", "s", "--speed", "max", "--json").lines("estimate")[-1]
    assert (last["valence"]["validated"], last["liking"]["validated"]) == (True, False)
    assert last["valence"]["p_high"] == pytest.approx(dashboard.board.readings["valence"].p_high, abs=2e-3)
