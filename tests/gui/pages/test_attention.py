"""What a clinician who looks away must not miss, or get wrong."""

from unittest import mock

import numpy as np
import pytest

from core.live.events import Alert, Notice, Setup, Trace
from core.live.plans import plan_rules
from core.live.rules import BUILT_IN
from core.signal.montage import CAPS
from gui.pages.dashboard import Dashboard
from gui.theme import application
from tests.gui.driving import dialog_of, look, press, sign
from tests.gui.pages.test_dashboard import Script

CHANNELS = CAPS["biosemi32"]


def alert(time, rule, state, **more):
    return Alert(time, rule, "emotional", "medium", state, **more)


@pytest.fixture
def bedside(qtbot):
    application()
    feed, controls = Script(), mock.Mock(can_undo_rating=False)
    dashboard = Dashboard(feed, controls, finish=lambda: None)
    qtbot.addWidget(dashboard)
    dashboard.resize(1366, 768)
    dashboard.show()

    def show(*events):
        feed.events += events
        dashboard.frame()

    show(Setup(0, CHANNELS, {}, plan_rules(BUILT_IN, {}, None)))
    return dashboard, show, controls


def test_an_unseen_alert_stays_in_the_banner_and_the_name_is_asked_once(qtbot, bedside):
    dashboard, show, controls = bedside
    show(alert(5, "distress", "raised"), alert(9, "distress", "cleared", unseen=True))
    assert dashboard.banner.headline.whole == "Distress (ended unseen)"
    look(qtbot, dashboard, "unseen")
    qtbot.keyClicks(dashboard.response.operator, "Ana")
    press(qtbot, dashboard, "Acknowledge")
    controls.acknowledge.assert_called_once_with("distress", "", "Ana", True)
    show(alert(12, "distress", "cleared", late=True), alert(20, "withdrawal", "raised"))
    assert (dashboard.banner.headline.whole, dashboard.response.operator.text()) == ("Withdrawal", "Ana")


def test_a_half_typed_note_stays_with_its_alert(qtbot, bedside):
    dashboard, show, controls = bedside
    show(alert(5, "withdrawal", "raised"))
    qtbot.keyClicks(dashboard.response.note, "spoke to")
    show(alert(9, "withdrawal", "cleared", unseen=True), alert(10, "distress", "raised"))
    press(qtbot, dashboard, "Acknowledge: Withdrawal")
    sign(qtbot, dashboard)
    controls.acknowledge.assert_called_once_with("withdrawal", "spoke to", "Ana", True)


def test_one_signed_click_judges_and_acknowledges_a_whole_episode(qtbot, bedside):
    dashboard, show, controls = bedside
    lost = Alert(
        4, "sign-lost", "technical", "medium", "raised", "Heart rate cannot be measured, so nothing is watched."
    )
    show(lost)
    look(qtbot, dashboard, "technical")
    assert (dashboard.banner.headline.text(), dashboard.banner.mark.text()) == ("Cannot measure heart rate", "\u2699")
    show(alert(5, "distress", "raised"), alert(6, "over-arousal", "raised"))
    dashboard.response.button.click()  # as by Ctrl+K
    dialog_of(dashboard).confirm.click()
    assert (controls.acknowledge.called, "Type your name" in dialog_of(dashboard).problem.text()) == (False, True)
    dialog_of(dashboard).reject()
    qtbot.keyClicks(dashboard.response.operator, "Bo")
    look(qtbot, dashboard, "together")
    press(qtbot, dashboard, "Wrong")
    assert [call.args for call in controls.acknowledge.mock_calls] == [
        ("distress", "", "Bo", False),
        ("over-arousal", "", "Bo", False),
    ]
    assert [(call.args[0].raised, call.args[0].verdict) for call in controls.chart.mock_calls] == [
        (5, "wrong"),
        (6, "wrong"),
    ]


@pytest.mark.parametrize("n_alerts", [2, 5, 12, 60])
def test_the_banner_cuts_no_name_off(qtbot, bedside, n_alerts):
    dashboard, show, _ = bedside
    names = [f"Racing heart {number}" for number in range(n_alerts)]
    show(*(alert(5, name, "raised") for name in names))
    look(qtbot, dashboard, f"banner-{n_alerts}")
    headline = dashboard.banner.headline
    *shown, last = headline.text().split("  \u00b7  ")
    assert (shown, last in (names[-1], f"and {n_alerts - len(shown)} more")) == (names[: len(shown)], True)
    assert headline.heightForWidth(headline.width()) <= headline.height() <= dashboard.banner.height()


@pytest.mark.parametrize("action", ["Rules", "Handover", "Help", "New baseline"])
def test_no_dialog_covers_the_banner(qtbot, bedside, action):
    dashboard, show, _ = bedside
    show(alert(5, "distress", "raised"))
    press(qtbot, dashboard, action)
    dialog, banner = dialog_of(dashboard), dashboard.banner
    assert dialog.frameGeometry().top() > banner.mapToGlobal(banner.rect().bottomLeft()).y()
    assert ("during an alert" in dialog.windowTitle()) == (action == "New baseline")


def test_the_log_follows_its_newest_line_when_the_window_grows(qtbot, bedside):
    dashboard, show, _ = bedside
    show(*(Notice(time, "a line that is long enough to be wrapped in the log " * 2) for time in range(40)))
    dashboard.resize(1920, 1080)
    qtbot.wait(50)
    show(Notice(50, "newest"))
    bar = dashboard.log.verticalScrollBar()
    qtbot.waitUntil(lambda: bar.value() == bar.maximum() > 0)
    dashboard.resize(1366, 768)


def test_the_eeg_fills_the_window_at_a_scale_that_suits_it_and_fades_without_signal(qtbot, bedside):
    dashboard, show, _ = bedside
    samples = np.random.default_rng(0).normal(0, 60, (32, 900)).astype("f4")
    show(Trace(0, samples, samples, np.zeros(samples.shape, bool)))
    press(qtbot, dashboard, "Enlarge")
    qtbot.waitUntil(lambda: len(dashboard.eeg.traces.shown_channels()) == 32)
    assert (dashboard.eeg.traces._spacing_uv, dashboard.banner.isVisible()) == (500, True)
    show(Alert(8, "no-signal", "technical", "medium", "raised"))
    assert dashboard.eeg.traces.is_stale
