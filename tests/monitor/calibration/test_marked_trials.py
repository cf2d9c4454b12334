"""Calibrations that another program runs by its markers, and data sets in BIDS."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import mne_bids
import numpy as np
import pylsl
import pytest

from core.live.events import NOW, Gap, Marker, Notice
from core.live.items import Acknowledge, Fault, Samples
from monitor import InputError, calibrate, read_recording
from monitor.calibration.marked_trials import marked_rows
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.live.headset import Headset
from monitor.storage.profile_file import profile_bytes
from monitor.storage.ratings import RatingsReader
from monitor.storage.session_reader import StoredSession
from tests.monitor.sources.files.writing import markers, write_xdf
from tests.support import CHANNELS, PERSON, RATE, STUDY, Sender, Watcher, eeg, raw_of, run, unique_name, wait_for

pytestmark = pytest.mark.usefixtures("_in_one_minute")
SIGNAL = eeg(8 * (1 + len(STUDY)), lambda time: (*[(5, 5), *STUDY][int(time // 8)], 5, 5)).astype("f4")
SCRIPT = [(0.5, "rest/start"), (7.5, "rest/end")]
TABLE = ["file,onset,duration,kind,arousal,valence", "{0},0.5,7,baseline,,"]
for number, (arousal, valence) in enumerate(STUDY, 1):
    SCRIPT += [(8 * number + 0.5, "trial/start"), (8 * number + 7.25, "trial/end")]
    SCRIPT += [(8 * number + 7.5, f"rating/arousal/{arousal}"), (8 * number + 7.75, f"Rating/Valence/{valence}.0")]
    TABLE += [f"{{0}},{8 * number + 0.5},6.75,trial,{arousal},{valence}"]


def nameless(profile):
    return profile_bytes(replace(profile, trials=tuple(replace(t, name="", subject="") for t in profile.trials)))


def assert_as_the_table_gives(source, recording):
    Path("trials.csv").write_text("\n".join(TABLE).format(recording))
    profile = calibrate(source)
    assert [verdict.validated for verdict in profile.verdicts.values()] == [True, True]
    assert nameless(profile) == nameless(calibrate("trials.csv"))


def marker_outlet(name, form="string"):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, form, name))


def placed(watcher):
    return [(round(event.time, 3), event.text) for event in watcher.events if isinstance(event, Marker)]


def has_notice(watcher, text):
    return any(isinstance(event, Notice) and text in event.text for event in watcher.events)


def test_a_calibration_run_by_an_outside_outlet_gives_the_table_s_profile():
    sender, cues = Sender(), marker_outlet(name := unique_name())
    first_stamp = sender.clock + 1 / RATE
    with Watcher(sender.name, markers=[name], store=Path("s")) as watcher:
        assert cues.wait_for_consumers(20)
        for start in range(0, 8 * (1 + len(STUDY)), 8):
            sender.send(SIGNAL[:, start * RATE : (start + 8) * RATE])
            watcher.until(start + 8)
            for time, text in SCRIPT:
                if start <= time < start + 8:
                    cues.push_sample([text], first_stamp + time)
        wait_for(lambda: len(placed(watcher)) == len(SCRIPT))
    assert placed(watcher) == SCRIPT
    assert_as_the_table_gives("s", "s")


def test_an_xdf_file_s_markers_give_the_table_s_profile():
    stamps, texts = zip(*((10 + time, [text]) for time, text in SCRIPT), strict=True)
    eeg_stream = "EEG", RATE, CHANNELS, 10 + np.arange(SIGNAL.shape[1]) / RATE, SIGNAL.T
    write_xdf("a.xdf", [eeg_stream, ("Markers", 0, ["text"], stamps, texts)])
    assert_as_the_table_gives("a.xdf", "a.xdf")


@pytest.mark.slow
def test_a_marker_stream_may_start_late_and_on_another_clock_and_an_unused_one_is_pointed_out():
    sender, unused, name = Sender(), marker_outlet(unused_name := unique_name()), unique_name()
    sender.clock = 1.7e9
    with Watcher(sender.name, markers=[name]) as watcher:
        sender.send(SIGNAL[:, : 3 * RATE])
        wait_for(lambda: has_notice(watcher, "Waiting for") and has_notice(watcher, f'"{unused_name}" is not recorded'))
        codes = marker_outlet(name, "int32")
        assert codes.wait_for_consumers(20)
        wait_for(lambda: has_notice(watcher, "Recording the markers"))
        now = watcher.session.time
        codes.push_sample([1234567])
        ((time, text),) = wait_for(lambda: placed(watcher))
    assert (text, time, has_notice(watcher, "different clocks")) == ("1234567", pytest.approx(now, abs=1.5), True)
    assert not unused.have_consumers()


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["rating/arousal/7"], "no trial/start"),
        (["trial/start", "trial/end", "trial/end"], "no trial/start"),
        (["trial/start", "trial/end", "rating/arousal/0"], "from 1 to 9"),
        (["trial/start", "trial/end", "rating/joy/5"], "must be one of"),
    ],
)
def test_markers_that_contradict_each_other_are_refused(texts, cause):
    with pytest.raises(InputError, match=cause):
        marked_rows([Marker(time, text) for time, text in enumerate(texts)], Path("a"), RatingsReader())


def test_a_trial_that_was_abandoned_or_not_rated_is_named():
    texts = "trial/start", "trial/start", "trial/end", "trial/start", "Comment/trial/end", "rating/liking/2,5"
    (row,) = marked_rows([Marker(time, text) for time, text in enumerate(texts)], Path("a"), reader := RatingsReader())
    assert (reader.n_left_out, "trial at 0:00" in reader.warnings[0], "trial at 0:01" in reader.warnings[1]) == (
        2,
        True,
        True,
    )
    assert (row.onset, row.duration, row.trial.ratings) == (3, 1, {"liking": 2.5})


@pytest.mark.filterwarnings("ignore")
def test_a_bids_folder_whose_events_have_ratings_calibrates_and_evaluates():
    for subject in ("01", "02"):
        path = mne_bids.BIDSPath(subject, task="films", datatype="eeg", root="set")
        done = mne_bids.write_raw_bids(raw_of(SIGNAL), path, format="BrainVision", allow_preload=True, verbose="error")
        rows = [f"{8 * n + 0.5}\t6.75\tfilm\t{a}\t{v}" for n, (a, v) in enumerate(STUDY, 1)]
        lines = ["onset\tduration\ttrial_type\tArousal\tvalence", "0.5\t7\trest\tn/a\tn/a", *rows]
        done.copy().update(suffix="events", extension=".tsv").fpath.write_text("\n".join(lines))
    assert_as_the_table_gives("set/sub-02", done.fpath)
    scores = run("evaluate", "set", "--split", "subject", "--encoder", "bandpower", "--json").lines("evaluation")
    assert [score["balanced_accuracy"] > 0.8 for score in scores] == [True, True]
    for table in Path("set").rglob("*_events.tsv"):
        table.write_text("onset\tduration\n1\t2\n")
    assert run("calibrate", "set", "--profile", "p").refused("2 EEG recordings, but no rated event")


@pytest.fixture
def sessions():
    items = [PERSON.layout, Samples(SIGNAL.T), Gap(NOW, 2, "lost"), Samples(SIGNAL.T[: 2 * RATE])]
    items += [Marker(time, text) for time, text in SCRIPT]
    items += [Marker(3, "Ada\twakes", typed=True), Notice(NOW, "Ada's note"), Fault("no-signal", "x")]
    items += [Acknowledge("no-signal", "told Ada")]
    for name, person in (("a", "Ada L\u00f6w"), ("b", "Ada L\u00f6w"), ("c", "Bo")):
        Session(mock.Mock(items=lambda: iter(items)), Plan(person=person, store=Path(name))).run()
    return "a", "b", "c"


def holds(folder, text):
    return any(
        text in str(path) or (path.is_file() and text.encode() in path.read_bytes()) for path in Path(folder).rglob("*")
    )


@pytest.mark.filterwarnings("ignore")
def test_an_exported_data_set_reads_back_and_has_no_name_note_or_date_unless_asked(sessions):
    written = [Path(line["path"]) for line in run("export", *sessions, "set", "--bids", "--json").lines("written")]
    assert [path.name[:13] for path in written] == ["sub-01_ses-01", "sub-01_ses-02", "sub-02_ses-01"]
    today = StoredSession(Path("a")).about.started[:10]
    assert (holds("set", "Ada"), holds("set", f"{today}T"), holds("set", today.replace("-", ""))) == (False,) * 3
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(written[0]), verbose="error")
    np.testing.assert_allclose(raw.get_data()[:, : SIGNAL.shape[1]] * 1e6, SIGNAL, atol=1e-3)
    assert {"trial/start", "mark", "BAD_gap", "simulated", "acknowledged/no-signal"} <= set(raw.annotations.description)
    np.testing.assert_allclose(read_recording(written[0]).samples, read_recording("a").samples, atol=1e-3)
    assert [
        marker for marker in markers(written[0]) if marker[1].lower().startswith(("rest/", "trial/", "rating/"))
    ] == SCRIPT
    assert calibrate("set/sub-02").verdicts["arousal"].validated

    assert "sub-03" in run("export", "a", "set", "--bids").err  # nothing is replaced
    assert run("export", "a", "named", "--bids", "--identified").status == 0
    assert [holds("named", text) for text in ("sub-AdaLow", "Ada wakes", "told Ada")] == [True] * 3
    assert run("export", "a", ".", "--bids").refused("neither a BIDS data set")


@pytest.mark.slow
def test_an_exported_data_set_passes_the_validator(sessions):
    validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    if not validator:
        pytest.skip("the BIDS validator is not installed")
    run("export", *sessions, "set", "--bids")
    settings = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": "deno"}
    done = subprocess.run([validator, "set"], env=settings, capture_output=True, text=True, check=False)
    assert (done.returncode, "Summary" in done.stdout) == (0, True), done.stdout + done.stderr


def test_the_manual_s_sender_marks_two_rated_trials():
    manual = (Path(__file__).parents[3] / "docs" / "calibration.md").read_text()
    name = unique_name()
    script = manual.partition("```python")[2].partition("```")[0].replace('"cues"', repr(name)).replace("(5)", "(30)")
    with Watcher(Headset("synthetic"), markers=[name]) as watcher:
        watcher.until(2)
        subprocess.run([sys.executable, "-c", script], check=True)
        wait_for(lambda: len(placed(watcher)) == 6)
    rows = marked_rows([event for event in watcher.events if isinstance(event, Marker)], Path("a"), RatingsReader())
    assert [(row.trial.ratings["arousal"], row.duration) for row in rows] == [
        (rating, pytest.approx(0.5, abs=0.2)) for rating in (8, 2)
    ]
