"""What the pages show of the person's activity and of their heart."""

from unittest import mock

import numpy as np

from core.calibration.protocol import Step
from core.signal.quality import State, faults
from core.status.ward import Ward
from core.status.wording import ADVICE
from gui.pages.guided import Guided
from gui.panels.beds import Tile
from gui.plots.head_map import LETTERS
from gui.theme import application
from monitor.ward.reports import Reporter, read_status
from tests.core import body
from tests.gui.driving import look, press, sign
from tests.gui.pages.test_dashboard import Script, show  # noqa: F401
from tests.support import DISTRESS, NEUTRAL, RATE, Bedside, ecg, eeg


def at_the_bedside(profile, signal, lead):
    bedside = Bedside(profile, traces=True, has_heart=True)
    chunks = zip(np.array_split(signal, 50, axis=1), np.array_split(lead, 50), strict=True)
    return [bedside.setup, *(event for chunk in chunks for event in bedside.push(*chunk))]


def test_the_dashboard_and_the_tile_name_the_activity_and_show_the_heart_with_its_limits(qtbot, show):  # noqa: F811
    profile = body.calibrated(more=[body.everyday("talking", body.muscle(15))])
    signal = eeg(110, lambda time: DISTRESS if 30 < time < 45 else NEUTRAL)
    signal[:, 55 * RATE : 75 * RATE] += body.muscle(20)
    signal[:, 90 * RATE :] += body.closed_eyes(20)
    events = at_the_bedside(profile, signal, ecg(110, 75))
    dashboard = show(*events)
    look(qtbot, dashboard, "body")
    assert dashboard.lanes.readouts["arousal"].standing.text() == "hidden: eyes closed"
    assert (dashboard.heart.text(), dashboard.heart_limits.text()) == ("Heart 75 /min", "limits 45, 120")
    assert (dashboard.eeg.lead.isVisible(), len(dashboard.eeg.lead.strip.beat_times) in (9, 10)) == (True, True)

    reports, ward = [], Ward()
    reporter = Reporter(reports.append)
    reporter.listen(events)
    reporter.report()
    ward.hear("a", "Bed 1", read_status(reports[-1]), 0)
    qtbot.addWidget(tile := Tile(print))
    tile.show_bed("a", ward.beds["a"])
    look(qtbot, tile, "body-tile")
    assert ("heart_rate" in tile.bed.lanes, tile.outlook) == (True, "No emotion watched: hidden by an activity")


def test_a_slow_heart_sounds_during_a_calibration_and_can_be_acknowledged(qtbot):
    application()
    feed, guide = Script(), mock.Mock()
    guide.step.return_value = Step("rest", None, 0, 16, remaining=20)
    qtbot.addWidget(page := Guided(guide, feed))
    page.resize(1366, 700)
    page.show()
    with mock.patch.object(page.sound, "play") as play:
        qtbot.wait(100)
        assert not page.banner.isVisible()
        feed.events = at_the_bedside(None, eeg(30), ecg(30, 36))
        qtbot.waitUntil(page.banner.isVisible)
    look(qtbot, page, "calibration-alert")
    press(qtbot, page, "Acknowledge")
    sign(qtbot, page)
    assert (page.banner.headline.text(), play.call_count) == ("Slow heart", 1)
    guide.acknowledge.assert_called_once_with("slow heart", "Ana", False)


def test_every_fault_has_a_letter_on_the_head_and_a_line_of_advice():
    states = np.array(list(State))
    names = set(faults(tuple(map(str, range(len(states)))), states).values())
    assert names == set(LETTERS) == set(ADVICE)
