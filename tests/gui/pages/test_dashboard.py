from unittest import mock

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, Qt

from core.calibration.validation import Verdict
from core.live.events import Alert, Connected, Estimate, Gap, Reading, Setup
from core.live.plans import plan_rules
from core.live.rules import BUILT_IN
from core.status.judgements import OwnRecord
from gui.pages.dashboard import Dashboard
from gui.theme import DIMENSION, FAINT, application
from monitor.desktop.sessions import SessionFeed, make_dashboard
from monitor.session.actions import ClinicianActions
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from tests.gui.driving import look, press
from tests.support import CHANNELS, DISTRESS, NEUTRAL, RATE, Bedside, eeg, estimates, write_fif


class Script:
    person, state, ward_state, stranger, is_watching = "<b>x</b>", "Live", "", None, False

    hop, identifier, record = 0.25, "", OwnRecord()

    def own_record(self):
        return self.record

    def note_sound(self, sound):
        self.sound = sound

    def past_alerts(self, _):
        return ""

    def note_shown(self):
        pass

    def __init__(self):
        self.events = []

    def earlier_handovers(self):
        return []

    def drain(self):
        events, self.events = self.events, []
        return events


@pytest.fixture
def show(qtbot):
    application()
    feed = Script()
    dashboard = Dashboard(feed, mock.Mock(can_undo_rating=False))
    qtbot.addWidget(dashboard)
    dashboard.resize(1366, 700)
    dashboard.show()

    def show(*events):
        feed.events += events
        qtbot.waitUntil(lambda: not feed.events)
        dashboard.grab()
        return dashboard

    return show


def curve(dashboard, name):
    times, heights = dashboard.lanes.timeline.curves[name].getData()
    return times, heights - dashboard.lanes.timeline.offset(name)


def test_curves_values_map_and_banner_follow_the_pipeline(show, profile):
    bedside = Bedside(profile, CHANNELS, RATE, traces=True)
    events = [Connected(0, "amp", RATE, True, ()), bedside.setup, *bedside.push(eeg(30, DISTRESS))]
    dashboard, expected = show(*events), estimates(events)
    for name in DIMENSION:
        times, values = curve(dashboard, name)
        np.testing.assert_allclose(times, [estimate.time for estimate in expected])
        np.testing.assert_allclose(values, [estimate.readings[name].value for estimate in expected])
        assert dashboard.lanes.readouts[name].value.text() == f"{values[-1]:.1f}"
    assert dashboard.banner.headline.text() == "Distress"
    assert "Distress raised" in dashboard.log.toPlainText()
    assert dashboard.simulated.isVisible()
    assert dashboard.map.placement is expected[-1].placements["arousal"]
    np.testing.assert_allclose(
        dashboard.plane.trail[-1], [expected[-1].readings[n].value for n in ("valence", "arousal")]
    )
    assert np.isfinite(dashboard.eeg.traces.samples).mean() > 0.9
    assert dashboard.minimumSizeHint().width() <= 1366
    assert dashboard.minimumSizeHint().height() <= 700


def test_what_is_not_known_is_not_shown(show):
    readings = {"arousal": Reading(7, 0.8, 0.8, True, 6, 8), "valence": Reading(4, 0.4, 0.4, False, 1, 8)}
    verdicts = {"arousal": Verdict(True, 5, 5), "valence": Verdict(False, 5, 5)}
    dashboard = show(Setup(0, CHANNELS, verdicts, plan_rules(BUILT_IN, verdicts, None)), Estimate(2, "good", readings))
    place = dashboard.banner.geometry()
    assert list(dashboard.lanes.readouts) == ["arousal", "alpha", "alpha_asymmetry", "blink_rate"]
    assert (
        "Not validated: valence. Not rated: dominance, liking. Measured signs are not" in dashboard.lanes.caption.whole
    )
    assert (dashboard.plane.isVisible(), dashboard.signs.isVisible()) == (False, True)
    choice = dashboard.lanes.readouts["alpha"].choice
    choice.setCurrentText("Valence")
    choice.activated.emit(choice.currentIndex())
    assert "not validated" in dashboard.lanes.readouts["valence"].standing.text()
    assert dashboard.lanes.timeline.curves["valence"].opts["pen"].color().name() == FAINT
    assert "distress, withdrawal (valence is not validated)" in dashboard.outlook.text()
    assert "Watching only for" in dashboard.banner.headline.text()

    show(
        Estimate(3, "poor", {}, {"Cz": "flat"}),
        Estimate(4, "good", readings),
        Gap(4, 3, "lost"),
        Estimate(9, "good", readings),
    )
    assert np.isnan(curve(dashboard, "arousal")[1]).tolist() == [False, True, False, True, False]
    show(Alert(9, "no-signal", "technical", "medium", "raised", "No signal."))
    assert not dashboard.lanes.readouts["arousal"].value.text()[0].isdigit()
    assert dashboard.banner.geometry() == place


def test_without_a_profile_the_lanes_show_signs_against_rest_and_the_map_finds_a_planted_rhythm(show):
    signal = np.random.default_rng(0).normal(0, 3, (len(CHANNELS), 50 * RATE))
    time = np.arange(signal.shape[1]) / RATE
    signal[CHANNELS.index("Oz")] += np.where(time < 25, 20, 40) * np.sin(2 * np.pi * 10 * time)
    bedside = Bedside(None, CHANNELS, RATE, baseline=20, traces=True)
    dashboard = show(bedside.setup, *bedside.push(signal))
    unit, change = dashboard.lanes.readouts["alpha"].standing.text().splitlines()
    assert (unit, int(change.partition("%")[0])) == ("measured, \u00b5V\u00b2", pytest.approx(290, abs=15))
    dashboard.eeg.view.setCurrentText("Alpha map")
    dashboard.eeg.kind.setCurrentText("Raw EEG")
    assert dashboard.eeg.band_map.power[CHANNELS.index("Oz")] == pytest.approx(40**2 / 2, rel=0.03)
    dashboard.eeg.view.setCurrentText("Spectrum")
    assert dashboard.eeg.spectrum.density.mean(axis=0).argmax() == 10


def test_type_grows_with_the_window_and_shrinks_again(show, qtbot):
    dashboard = show()
    heights = []
    for size in ((1366, 700), (1920, 1080), (1366, 700)):
        dashboard.resize(*size)
        qtbot.wait(50)
        heights.append((dashboard.width(), dashboard.clock.font().pixelSize()))
    assert heights == [(1366, 17), (1920, 22), (1366, 17)]


def test_a_replay_pauses_changes_speed_and_seeks(qtbot, profile, tmp_path):
    application()
    replay = Replay(open_recording(write_fif(tmp_path / "a_raw.fif", eeg(60))), 10, hold=True)
    feed = SessionFeed(Session(replay, Plan(profile), traces=True))
    dashboard = make_dashboard(feed, ClinicianActions(feed.session))
    qtbot.addWidget(dashboard)
    bar = dashboard.transport
    dashboard.resize(1366, 700)
    dashboard.show()

    def known():
        return dashboard.history.times[~np.isnan(dashboard.history.values[:, 0, 0])]

    try:
        qtbot.waitUntil(lambda: dashboard.board.time > 5 and bar.slider.maximum() == 60)
        qtbot.mouseClick(bar.play, Qt.MouseButton.LeftButton)
        bar.slider.setValue(40)
        qtbot.waitUntil(lambda: dashboard.board.time == 40 and "Paused" in dashboard.state.text())
        assert known()[0] == 2
        bar.speed.setCurrentText("max")
        qtbot.mouseClick(bar.play, Qt.MouseButton.LeftButton)
        qtbot.waitUntil(lambda: dashboard.board.time == 60)
        assert (known()[0], known()[known() > 39][0]) == (2, 42)
        qtbot.mouseClick(bar.play, Qt.MouseButton.LeftButton)
        for time, last_known in ((3, 3), (50, 50)):  # back, and on again to what was seen before
            place = QPoint(round(bar.slider.width() * time / 60), 5)
            qtbot.mouseClick(bar.slider, Qt.MouseButton.LeftButton, pos=place)
            qtbot.waitUntil(lambda time=time: dashboard.board.time == time)
            assert (known()[0], known()[-1]) == (2, last_known)
    finally:
        feed.close()


def test_on_another_day_the_banner_asks_once_who_it_is_and_makes_no_alert(qtbot, show):
    verdicts = {"arousal": Verdict(True, 8, 8)}
    dashboard = show(Setup(20, CHANNELS, verdicts, plan_rules(BUILT_IN, verdicts, None), asks_who=True))
    look(qtbot, dashboard, "who")
    assert (dashboard.who.isVisible(), dashboard.board.log.active, dashboard.tools.rate.isEnabled()) == (
        True,
        [],
        False,
    )
    press(qtbot, dashboard, "Yes, it is")
    dashboard.tools._controls.confirm_person.assert_called_once()
    assert not show(Setup(25, CHANNELS, verdicts)).who.isVisible()


def test_a_limit_is_drawn_on_its_lane_and_what_passes_it_is_filled(qtbot, show, profile):
    bedside = Bedside(profile, CHANNELS, RATE)
    events = bedside.push(eeg(100, lambda time: DISTRESS if time > 70 else NEUTRAL))
    dashboard = show(bedside.setup, *events)
    look(qtbot, dashboard, "limits")
    timeline = dashboard.lanes.timeline
    picture = timeline.grab().toImage()

    def is_yellow(time, value):
        point = timeline.mapFromScene(timeline.view.mapViewToScene(QPointF(time, timeline.offset("arousal") + value)))
        pixel = picture.pixelColor(point)
        return min(pixel.red(), pixel.green()) > pixel.blue() + 50

    (at_80,) = (each for each in estimates(events) if each.time == 80)
    between = (at_80.limits["arousal"]["high"] + at_80.readings["arousal"].value) / 2
    assert (is_yellow(80, between), is_yellow(80, 5.5), is_yellow(50, 8.5)) == (True, False, False)
