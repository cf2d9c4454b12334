import os
import shutil
import wave
from pathlib import Path
from unittest import mock

import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QLineEdit

from core.calibration.protocol import Stimulus
from core.live.events import Alert
from gui.panels import alarm
from gui.panels.charting import OperatorField
from gui.panels.participant_view import StimulusView
from gui.panels.rating_scales import Scales
from gui.theme import application
from monitor import load_profile
from monitor.desktop.sessions import SessionFeed, make_dashboard
from monitor.session.actions import ClinicianActions
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.storage.rules_file import load_rules, save_rules
from monitor.storage.session_reader import StoredSession
from tests.gui.driving import dialog_of, look, press
from tests.support import DISTRESS, eeg, run, write_fif


def test_every_action_takes_effect_is_logged_and_replays(qtbot, profile, profile_file):
    application()
    shutil.copy(profile_file, "p")
    replay = Replay(open_recording(write_fif(Path("a_raw.fif"), eeg(400, DISTRESS))), 20)
    feed = SessionFeed(Session(replay, Plan(profile, store=Path("s")), traces=True))
    dashboard = make_dashboard(
        feed, ClinicianActions(feed.session, Path("p"), lambda rules: save_rules(Path("r.toml"), rules))
    )
    qtbot.addWidget(dashboard)
    dashboard.resize(1366, 700)
    dashboard.show()

    def logged(text):
        def is_in_the_log():
            assert text in dashboard.log.toPlainText()

        qtbot.waitUntil(is_in_the_log, timeout=120_000)

    try:
        logged("Distress raised")
        press(qtbot, dashboard, "Pause sound")
        press(qtbot, dashboard, "Mark event")
        qtbot.keyClicks(dialog_of(dashboard).findChild(QLineEdit), "<i>visitor</i>")
        qtbot.keyClicks(dialog_of(dashboard).findChild(OperatorField), "Ana")
        press(qtbot, dialog_of(dashboard), "Mark")
        press(qtbot, dashboard, "Rate now")
        replay.speed = 2
        qtbot.keyClicks(dialog_of(dashboard).findChild(Scales), "82")
        look(qtbot, dialog_of(dashboard), "rate-now")
        press(qtbot, dialog_of(dashboard), "Add as")
        logged("Saved in the profile")

        press(qtbot, dashboard, "Rules")
        editor = dialog_of(dashboard)
        assert "Should catch" in editor.rows[0].status.text()
        editor.rows[0].enabled.setChecked(False)
        qtbot.waitUntil(lambda: "Inactive: switched off" in editor.rows[0].status.text())
        editor.rows[1].sides["valence"].setCurrentText("<11")
        qtbot.waitUntil(lambda: "type a limit" in editor.rows[1].status.text())
        press(qtbot, editor, "Apply")
        assert "a limit from 1 to 9" in editor.problem.text()
        editor.rows[1].sides["valence"].setCurrentText("< 3,5")
        qtbot.waitUntil(lambda: "Valence below 3.5 and arousal below" in editor.rows[1].status.text())
        editor.problem.show_text("")
        look(qtbot, editor, "rules")
        press(qtbot, editor, "Apply")
        logged("Distress is no longer watched")
        press(qtbot, dashboard, "New baseline")
        press(qtbot, dialog_of(dashboard), "Begin")
        replay.speed = 30
        logged("Baseline in doubt")
        look(qtbot, dashboard, "baseline-in-doubt")
        press(qtbot, dashboard, "No\u2026")
        look(qtbot, dialog_of(dashboard), "not-calm")
        press(qtbot, dialog_of(dashboard), "Keep the earlier rest")
        logged("the earlier rest is kept")
    finally:
        feed.close()

    stored = StoredSession(Path("s"))
    assert [notice.text.split()[0] for notice in stored.log()] == [
        "Sound",
        "Rated",
        "The",
        "Saved",
        "Rules",
        "Baseline",
        "Baseline",
        "The",
    ]
    assert [marker.text for marker in stored.markers()] == ["<i>visitor</i>"]
    assert (
        load_profile("p").trials[-1].ratings
        == stored.profile(last=True).trials[-1].ratings
        == {"arousal": 8, "valence": 2}
    )
    assert list(stored.estimates())[-1].limits["valence"]["low"] >= 3.5
    assert stored.last_plans()[1].limits["valence"].amount == 3.5
    assert load_rules(Path("r.toml")) == stored.rules(last=True)
    again = {
        e["time"]: e["valence"]["p_high"] for e in run("replay", "s", "--speed", "max", "--json").lines("estimate")
    }
    assert again == pytest.approx({e.time: e.readings["valence"].p_high for e in stored.estimates()}, abs=2e-3)


def test_sound_repeats_until_acknowledged_and_pauses_for_two_minutes(qtbot):
    clock, raised = mock.Mock(), Alert(0, "distress", "emotional", "medium", "raised")
    with mock.patch.object(alarm, "time", clock):
        clock.monotonic.return_value = 1
        qtbot.addWidget(button := alarm.SoundButton(mock.Mock()))
        button.play = mock.Mock()

        def sounds_at(time, alert=raised):
            clock.monotonic.return_value = time
            button.play.reset_mock()
            button.follow([alert])
            return button.play.called

        assert [sounds_at(time) for time in (1, 2, 16)] == [True, False, True]
        button.click()
        assert (sounds_at(46), button.text()) == (False, "Sound off 1:30")
        assert (sounds_at(136), button.text()) == (True, "Pause sound")
        assert not sounds_at(200, Alert(0, "distress", "emotional", "medium", "acknowledged"))
    alarm.write_chime(Path("a.wav"), "medium")
    with wave.open("a.wav") as file:
        assert file.getnframes() / file.getframerate() == pytest.approx(0.9, abs=0.01)


@pytest.mark.skipif(os.name == "nt", reason="Windows needs no player")
@pytest.mark.parametrize(("players", "states"), [(("false", "true"), []), (("false",), ["failing"]), ((), ["failing"])])
def test_the_next_player_is_tried_and_a_failure_of_all_is_told(qtbot, monkeypatch, players, states):
    monkeypatch.setattr(alarm, "_PLAYERS", players)
    told, started = [], []
    qtbot.addWidget(button := alarm.SoundButton(told.append))
    player = button._chime._player
    player.finished.connect(lambda: started.append(None))
    button.play("medium")
    qtbot.waitUntil(lambda: len(started) == len(players))
    button.follow([])
    assert (told, button.text()) == (states, "No sound!" if states else "Pause sound")


def test_scales_work_with_arrows_too(qtbot):
    qtbot.addWidget(scales := Scales())
    for key in (Qt.Key.Key_Right, Qt.Key.Key_Right, Qt.Key.Key_Down, Qt.Key.Key_Down, Qt.Key.Key_1):
        qtbot.keyClick(scales, key)
    assert scales.ratings == {"arousal": 6, "dominance": 1}
    scales.reset()
    assert scales.ratings == {}


def test_an_image_is_shown_and_a_broken_one_is_reported(qtbot):
    qtbot.addWidget(view := StimulusView())
    QImage(40, 30, QImage.Format.Format_RGB32).save("a.png")
    view.present(Stimulus("a", "image", "a.png", 5))
    assert (view.problem, view.label.pixmap().isNull()) == ("", False)
    Path("b.png").write_text("no")
    view.present(Stimulus("b", "image", "b.png", 5))
    assert "b.png cannot be shown" in view.problem
