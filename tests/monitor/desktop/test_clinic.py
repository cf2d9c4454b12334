import html
import os
from pathlib import Path
from unittest import mock

import numpy as np
import pylsl
import pytest
from PySide6.QtWidgets import QComboBox

from gui.pages.dashboard import Dashboard
from gui.pages.result import Result
from gui.pages.review import Review
from gui.pages.signal_check import SignalCheck
from monitor import calibrate, load_profile, save_profile
from monitor.session import supervisor
from monitor.storage.home import load_key
from monitor.storage.profile_file import profile_bytes
from monitor.ward.listener import WardListener
from tests.gui.driving import dialog_of, look, page, press, sign
from tests.monitor.desktop.clinic import begin_calibration, check_signal, do_trial, drop, go_on, reach
from tests.support import DISTRESS, NEUTRAL, STUDY, eeg, unique_name, write_fif

NOTE = "<b>x</b> =1+1 '; --"


@pytest.mark.usefixtures("_in_one_minute")
def test_from_the_start_window_to_a_report_with_the_alert_and_its_note(qtbot, app, volunteer):
    shell = app.navigator.shell
    volunteer.off = [5]
    check = check_signal(qtbot, app, volunteer)
    qtbot.waitUntil(lambda: "T7: flat" in check.electrodes.advice.toPlainText(), timeout=20_000)
    qtbot.waitUntil(lambda: check.eeg.traces.is_faulty.tolist() == [index == 5 for index in range(16)])
    look(qtbot, shell, "signal-check")
    raw_sizes = np.nanstd(check.eeg.traces.samples, axis=1)
    check.eeg.kind.setCurrentText("Cleaned EEG")
    assert (raw_sizes[5], np.nanstd(check.eeg.traces.samples[5]) > 1, raw_sizes[4] > 1) == (0, True, True)
    volunteer.off = []
    qtbot.waitUntil(lambda: "Every electrode is good" in check.electrodes.verdict.text())

    qtbot.keyClicks(check.bed, "Bed 4")
    guided = begin_calibration(qtbot, shell, STUDY)
    for _ in STUDY:
        do_trial(qtbot, guided, volunteer, STUDY)
    volunteer.state = NEUTRAL
    page(qtbot, shell, Result)
    look(qtbot, shell, "result")
    profile = load_profile("recordings/P07.profile")
    assert [model.verdict.validated for model in profile.models.values()] == [True, True, False, False]
    assert profile_bytes(calibrate("recordings/P07-calibration/trials.csv")) == profile_bytes(profile)

    press(qtbot, shell, "Go on to monitor")
    page(qtbot, shell, SignalCheck).baseline.setChecked(False)
    assert shell.page.bed.text() == "Bed 4"
    shell.page.bed.clear()
    press(qtbot, shell, "Monitor P07")
    dashboard = page(qtbot, shell, Dashboard)
    volunteer.state = DISTRESS
    qtbot.waitUntil(lambda: "Distress" in dashboard.banner.headline.whole, timeout=30_000)
    qtbot.keyClicks(dashboard.response.note, NOTE)
    look(qtbot, shell, "alert")
    press(qtbot, shell, "Acknowledge")
    sign(qtbot, shell)
    qtbot.waitUntil(lambda: f"Distress acknowledged by Ana. {NOTE}" in dashboard.log.toPlainText())
    assert "(acknowledged)" in dashboard.banner.headline.whole

    press(qtbot, shell, "Stop")
    press(qtbot, dialog_of(shell), "Stop monitoring")
    review = page(qtbot, shell, Review)
    press(qtbot, review, "Alert")
    assert any(NOTE in line.text for line in review.events.lines)  # a busy computer raises an alert of its own
    assert review.events.line.episode
    assert np.isfinite(review.eeg.traces.samples[:, :500]).all()
    look(qtbot, shell, "review")
    press(qtbot, review, "Report (HTML)")
    dialog_of(shell).accept()
    qtbot.waitUntil(lambda: "Wrote" in shell.message.text(), timeout=30_000)
    (report,) = Path("recordings").glob("*.html")
    assert all(text in report.read_text() for text in ("Distress", html.escape(NOTE), "SIMULATED"))
    press(qtbot, shell, "Start page")
    qtbot.waitUntil(lambda: len(shell.page.card.record.sessions) == 1)
    assert (shell.page.people.key, shell.page.card.record.sessions[0].emotional_alerts["distress"]) == ("P07", 1)
    look(qtbot, shell, "start")


@pytest.mark.slow
def test_skipping_poor_signal_stopping_and_resuming(qtbot, app, volunteer):
    shell, states, table = app.navigator.shell, STUDY[:4], Path("recordings/P07-calibration/trials.csv")
    check_signal(qtbot, app, volunteer)
    guided = begin_calibration(qtbot, shell, states)
    skipped = reach(qtbot, guided, "stimulus").stimulus
    look(qtbot, shell, "stimulus")
    press(qtbot, guided, "Skip")
    volunteer.off = list(range(8))
    poor = reach(qtbot, guided, "retry")
    assert (poor.stimulus != skipped, "8 channels flat" in poor.message) == (True, True)
    volunteer.off = []
    press(qtbot, guided, "Try again")
    do_trial(qtbot, guided, volunteer, states)
    assert [line.split(",")[-2] for line in table.read_text().splitlines()] == ["stimulus", "", poor.stimulus.name]

    press(qtbot, guided, "Stop")
    press(qtbot, dialog_of(shell), "Stop, and go on later")
    page(qtbot, shell, SignalCheck)
    press(qtbot, shell, "Go on calibrating")
    guided = go_on(qtbot, shell)
    for _ in range(3):
        do_trial(qtbot, guided, volunteer, states)
    page(qtbot, shell, Result)
    assert len(load_profile("recordings/P07.profile").trials) == 4
    assert sorted(path.name for path in table.parent.iterdir()) == [
        "protocol.toml",
        "take-2.session",
        "take.session",
        "trials.csv",
    ]


def test_dropped_files_open_by_their_kind_and_errors_appear_in_the_window(qtbot, app, study):
    shell = app.navigator.shell
    name = "&lt;x.edf" if os.name == "nt" else "<b>x.edf"
    Path(name).write_text("not a recording")
    drop(shell, name)
    qtbot.waitUntil(lambda: f"{name} cannot be read" in shell.message.text(), timeout=20_000)
    look(qtbot, shell, "error")
    drop(shell, study)
    page(qtbot, shell, Result)
    press(qtbot, shell, "Start page")
    drop(shell, write_fif(Path("a_raw.fif"), eeg(10)))
    dashboard = page(qtbot, shell, Dashboard)
    dashboard.transport.speed.setCurrentText("max")
    qtbot.waitUntil(lambda: set(dashboard.board.readings) == {"arousal", "valence"}, timeout=20_000)
    look(qtbot, shell, "replay")


def monitor_signal(qtbot, app, volunteer):
    check_signal(qtbot, app, volunteer).baseline.setChecked(False)
    press(qtbot, app.navigator.shell, "Monitor signs only")
    dashboard = page(qtbot, app.navigator.shell, Dashboard)
    qtbot.waitUntil(lambda: dashboard.board.latest is not None, timeout=20_000)
    return dashboard


def test_the_close_button_asks_what_stop_asks(qtbot, app, volunteer):
    shell = app.navigator.shell
    dashboard = monitor_signal(qtbot, app, volunteer)
    assert dashboard.ward_state.text() == "Not published to a ward"
    assert (shell.close(), shell.close(), dashboard.isVisible()) == (False, False, True)
    press(qtbot, dialog_of(shell), "Stop monitoring")
    assert not shell.isVisible()


def test_an_exception_that_ends_the_session_leaves_the_dashboard_up_and_sounding(qtbot, app, volunteer):
    dashboard = monitor_signal(qtbot, app, volunteer)
    dashboard.tools.sound.play = mock.Mock()
    dashboard._feed.session.source._acquisition.failure = RuntimeError("the driver is gone")
    qtbot.waitUntil(lambda: "the driver is gone" in dashboard.banner.detail.text())
    qtbot.waitUntil(lambda: dashboard._feed.is_over and dashboard.tools.sound.play.called)
    assert app.navigator.shell.page is dashboard
    look(qtbot, app.navigator.shell, "analysis-stopped")
    press(qtbot, dashboard, "Acknowledge")
    sign(qtbot, dashboard)
    qtbot.waitUntil(lambda: "(acknowledged)" in dashboard.banner.headline.whole)


@pytest.mark.qt_no_exception_capture
def test_plots_that_fail_become_an_alert_in_the_banner(qtbot, app, volunteer, monkeypatch):
    monkeypatch.setattr(supervisor, "PATIENCE_SECONDS", 1)
    dashboard = monitor_signal(qtbot, app, volunteer)
    with monkeypatch.context() as patch:
        patch.setattr(dashboard.plane, "show_history", mock.Mock(side_effect=ValueError))
        qtbot.waitUntil(lambda: "Screen frozen" in dashboard.banner.headline.whole)
    qtbot.waitUntil(lambda: not dashboard.board.log.active)


def test_a_label_alone_publishes_under_a_key_made_in_the_window(qtbot, app, volunteer):
    shell = app.navigator.shell
    check = check_signal(qtbot, app, volunteer)
    qtbot.keyClicks(check.bed, "Bed 9")
    press(qtbot, check, "Ward key: none")
    press(qtbot, key_dialog := dialog_of(shell), "Make a new key")
    dialog_of(key_dialog).accept()
    look(qtbot, key_dialog, "ward-key")
    press(qtbot, key_dialog, "Use this")
    Path("ward.key").rename("moved.key")
    press(qtbot, shell, "Monitor signs only")
    assert "ward.key does not exist" in shell.message.text()  # and nothing is published in the open
    Path("moved.key").rename("ward.key")
    press(qtbot, shell, "Monitor signs only")
    dashboard = page(qtbot, shell, Dashboard)
    qtbot.waitUntil(lambda: dashboard.ward_state.text() == "Bed 9, with a key: no ward is listening")
    (ward := WardListener(load_key(Path("ward.key")))).listen_to_network()
    qtbot.waitUntil(lambda: ward.update() is None or ": a ward is" in dashboard.ward_state.text(), timeout=20_000)
    assert [(bed.label, bed.status.replay) for bed in ward.ward.beds.values()] == [("Bed 9", False)]
    ward.close()


def test_a_headset_is_connected_and_a_marker_stream_chosen_in_the_window(qtbot, app):
    shell = app.navigator.shell
    cues = pylsl.StreamOutlet(pylsl.StreamInfo(name := unique_name(), "Markers", 1, 0, "string", name))
    press(qtbot, shell, "Connect a headset")
    dialog_of(shell).findChild(QComboBox).setCurrentText("synthetic")
    look(qtbot, dialog_of(shell), "headset")
    press(qtbot, dialog_of(shell), "Connect")
    check = page(qtbot, shell, SignalCheck)
    qtbot.waitUntil(lambda: check.markers.findText(name) > 0, timeout=20_000)
    look(qtbot, shell, "markers")
    check.markers.setCurrentText(name)
    check.baseline.setChecked(False)
    press(qtbot, shell, "Monitor signs only")
    dashboard = page(qtbot, shell, Dashboard)
    qtbot.waitUntil(lambda: "Recording the markers" in dashboard.log.toPlainText(), timeout=20_000)
    cues.push_sample(["<b>clip"])
    sent = dashboard.board.time
    qtbot.waitUntil(lambda: bool(dashboard.history.markers), timeout=20_000)
    assert [(marker.text, marker.time) for marker in dashboard.history.markers] == [
        ("<b>clip", pytest.approx(sent, abs=2))
    ]
    assert "different clocks" not in dashboard.log.toPlainText()


@pytest.mark.slow
def test_rules_edited_for_one_person_are_theirs_alone_and_an_added_one_can_be_deleted(qtbot, app, volunteer, profile):
    shell = app.navigator.shell

    def monitor(person):
        save_profile(profile, path := Path(f"recordings/{person}.profile"), overwrite=True)
        app.open(str(path))
        page(qtbot, shell, Result)
        press(qtbot, shell, "Start page")
        check_signal(qtbot, app, volunteer)
        press(qtbot, shell, f"Monitor {person}")
        press(qtbot, dashboard := page(qtbot, shell, Dashboard), "Rules")
        return dashboard, dialog_of(shell)

    dashboard, editor = monitor("Ada")
    editor.rows[0].persist.setValue(99)
    press(qtbot, editor, "Add a rule on emotion")
    look(qtbot, editor, "rules-added")
    press(qtbot, editor, "Delete")
    press(qtbot, editor, "Apply")
    qtbot.waitUntil(lambda: [rule.persist for rule in dashboard.board.setup.rules] == [99, 40, 40, 60, 60])
    for person, persist in (("Bo", 20), ("Ada", 99)):
        _, editor = monitor(person)
        assert editor.rows[0].persist.value() == persist
        editor.reject()
