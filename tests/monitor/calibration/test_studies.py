"""Studies as people leave them: every trial is read right, or named as left out."""

import json
import os
from pathlib import Path

import mne
import numpy as np
import pytest

from core.errors import InputError
from core.live.events import Marker
from monitor.calibration.from_table import open_rated
from monitor.calibration.marked_trials import marked_rows
from monitor.calibration.trials import load_trials
from monitor.sources.intake.header import Overrides
from monitor.storage.protocol_file import load_protocol
from monitor.storage.ratings import RatingsReader
from tests.support import CHANNELS, eeg, raw_of, run

EVENTS = "onset\tduration\ttrial_type\tarousal\tstim_file\n"
CLIPS = "0\t4\tclip\t2\ta.mp4\n4\t4\tclip\t4\tb.mp4\n8\t4\tclip\t5\ta.mp4\n"


def read(path, scale=None):
    data = open_rated(Path(path), Overrides(scale=scale))
    return data.rated(0), " ".join(data.warnings)


def table(text, scale=None):
    Path("a.edf").touch()
    Path("t.csv").write_text(text)
    rows, warnings = read("t.csv", scale)
    return [(row.onset, row.duration, row.trial.ratings["arousal"]) for row in rows], warnings


def bids(stem="sub-01/eeg/sub-01_task-film", events=CLIPS):
    file = Path(f"ds/{stem}_eeg.edf")
    file.parent.mkdir(parents=True, exist_ok=True)
    Path("ds/dataset_description.json").write_text("{}")
    mne.export.export_raw(file, raw_of(eeg(12)), verbose="error")
    if events:
        Path(f"ds/{stem}_events.tsv").write_text(EVENTS + events)
    return file


@pytest.mark.parametrize(
    "text",
    [
        "file,onset_s,duration_s,arousal\na.edf,1,4,2\na.edf,6,4,8\n",
        "file,Onset (ms),dur_ms,arousal\na.edf,1000,4000,2\na.edf,6000,4000,8\n",
        "file,start_time,length,arousal\na.edf,1,4,2\na.edf,6,4,8\n",
        "file,start,onset,duration,arousal\na.edf,9,1,4,2\na.edf,9,6,4,8\n",
        "file,onset,duration,arousal (0-80)\na.edf,1,4,10\na.edf,6,4,70\n",
        "file,onset,duration,arousal,welcome.started\n,,,,0.1\na.edf,1,4,2,\na.edf,6,4,8,\n",
        'file,onset,duration,arousal,comment\na.edf,1,4,2,"odd, she said\na.edf,6,4,8,fine\n',
        'file,comment,onset,duration,arousal\na.edf,"odd,1,4,2\na.edf,"two\nlines",6,4,8\n',
    ],
)
def test_a_table_as_programs_write_it(text):
    assert table(text)[0] == [(1, 4, 2), (6, 4, 8)]


@pytest.mark.parametrize("row", ["a.edf,None,4,3", "a.edf,,4,3", "a.edf,3,,3", "a.edf,3,2,"])
def test_a_row_that_cannot_be_placed_or_is_not_rated_is_named(row):
    rows, warnings = table(f"file,onset,duration,arousal\na.edf,1,4,2\n{row}\na.edf,6,4,8\n")
    assert (rows, warnings.startswith("Left out"), "row 3" in warnings) == ([(1, 4, 2), (6, 4, 8)], True, True)


def test_an_unknown_heading_for_the_onset_is_pointed_out():
    assert "clip.started" in table("file,clip.started,arousal\na.edf,1,2\na.edf,6,8\n")[1]


def test_ratings_that_look_like_a_shorter_scale_are_questioned_until_it_is_given():
    text = "file,onset,duration,arousal\n" + "".join(f"a.edf,{k},1,{k % 5 + 1}\n" for k in range(6))
    assert "--scale 1-5" in table(text)[1]
    rows, warnings = table(text, "1-5")
    assert ([rating for *_, rating in rows], warnings) == ([1, 3, 5, 7, 9, 1], "")
    with pytest.raises(InputError, match="lowest and the highest"):
        table(text, "five")


def test_calibrate_counts_the_trials_that_it_found(study):
    lines = study.read_text().splitlines()
    names, cells = lines[0].split(","), lines[1].split(",")
    unrated = [cell if name in ("file", "onset", "duration") else "" for name, cell in zip(names, cells, strict=True)]
    (copy := study.with_name("unrated.csv")).write_text("\n".join([*lines, ",".join(unrated)]))
    (line,) = run("calibrate", copy, "--profile", "p", "--encoder", "bandpower", "--json").lines("calibration")
    assert line["warnings"][0] == f"{len(lines)} trials were found, and {len(lines) - 1} are used."


@pytest.mark.parametrize(
    "column",
    [{"Levels": {"1": "calm", "5": "excited"}}, {"Minimum": 1, "Maximum": 5}, {"Description": "1 (calm) to 5"}],
)
def test_bids_tables_and_scales_are_inherited_and_repeats_are_grouped(column):
    bids(events=None)
    Path("ds/task-film_events.tsv").write_text(EVENTS + CLIPS)
    Path("ds/task-other_events.tsv").write_text(EVENTS)
    Path("ds/task-film_events.json").write_text(json.dumps({"arousal": column}))
    rows, _ = read("ds")
    assert [(row.trial.ratings["arousal"], row.trial.group) for row in rows] == [(3, "a.mp4"), (7, ""), (9, "a.mp4")]


def test_a_sitting_s_trials_follow_its_own_rest_however_that_sorts():
    for day in (1, 2):
        bids(f"sub-01/ses-{day}/eeg/sub-01_ses-{day}_task-film", "0\t1\tbaseline\tn/a\tn/a\n" + CLIPS)
        bids(f"sub-01/ses-{day}/eeg/sub-01_ses-{day}_task-rest", "0\t8\trest\tn/a\tn/a\nNaN\t8\trest\tn/a\tn/a\n")
    material = load_trials(read("ds")[0], 2, Overrides())
    trials = [(trial.is_baseline, trial.sitting[0]) for trial, _ in material.stretches]
    assert trials == [(index == 0, day) for day in "12" for index in range(4)]
    assert "Baselines shorter than 3 s" in material.warnings[0]


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege, and DataLad makes none there")
def test_an_annexed_file_keeps_its_sidecars_and_one_that_is_not_there_is_named():
    file = bids()
    file.symlink_to(file.rename("MD5E-s1.edf").absolute())
    Path("ds/sub-01/sub-01_channels.tsv").write_text(f"name\ttype\tstatus\n{CHANNELS[0]}\tEEG\tbad\n")
    absent = bids("sub-01/eeg/sub-01_task-other")
    absent.unlink()
    absent.symlink_to("nowhere")
    rows, warnings = read("ds")
    material = load_trials(rows, 2, Overrides())
    assert (len(rows), absent.name in warnings) == (3, True)
    assert material.warnings == (f"Marked as bad, and so treated as missing: {CHANNELS[0]}.",)
    assert run("inspect", absent).refused("datalad get")


def test_markers_on_every_frame_and_ratings_a_moment_late_keep_their_trials():
    markers = []
    for start, rating in ((0, 2), (5, 8)):
        markers += [Marker(start + time, "trial/start") for time in np.arange(0, 2, 1 / 60)]
        markers += [Marker(start + 5, "trial/end"), Marker(start + 5.002, f"rating/arousal/{rating}")]
    rows = marked_rows(markers[::-1], Path("a"), reader := RatingsReader())
    assert [(row.onset, row.duration, row.trial.ratings["arousal"]) for row in rows] == [(0, 5, 2), (5, 5, 8)]
    assert "several times" in reader.warnings[0]


@pytest.mark.parametrize(
    ("text", "page"),
    [("Grüße für später", "cp1252"), ("Détendez-vous, ça va", "cp1252"), ("Myślę o łące", "cp1250"),
     ("Vzpomeňte si na děti", "cp1250"), ("Gözlerinizi kapat\u0131n", "cp1254"), ("Örömteli idő", "cp1250")],
)  # fmt: skip
def test_a_protocol_in_an_old_code_page_is_read_right_or_refused(text, page):
    Path("p.toml").write_bytes(f'[[stimulus]]\ntext = "{text}"\n'.encode(page))
    if page == "cp1252":
        assert load_protocol(Path("p.toml")).stimuli[0].content == text
    else:
        with pytest.raises(InputError, match="UTF-8"):
            load_protocol(Path("p.toml"))
