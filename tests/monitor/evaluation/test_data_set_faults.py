"""Data sets that are incomplete, or are not as their authors released them."""

import pickle
from dataclasses import replace
from pathlib import Path
from unittest import mock

import edfio
import numpy as np
import pytest

from core.progress import silent
from monitor.calibration.trials import load_trials
from monitor.evaluation import comparison
from monitor.sources.datasets import open_data
from monitor.sources.datasets.deap import match_marks
from monitor.sources.intake.header import Overrides
from tests import datasets
from tests.support import run

STARTS = np.array([10, 75, 143, 207, 278, 344])  # seconds


def write_original(number, marked):
    """A BDF file of two channels that marks these of six videos, and its lines of the ratings. Valence is the trial."""
    status = np.zeros(410 * 128)
    for start in STARTS[marked]:
        status[(start - 5) * 128], status[start * 128] = 3, 4
    whole = {"physical_range": (-8388608, 8388607), "digital_range": (-8388608, 8388607)}
    eeg = np.random.default_rng(number).normal(0, 10, (2, len(status)))
    signals = [
        edfio.BdfSignal(values, 128, label=name, physical_dimension="uV")
        for name, values in zip(("C3", "C4"), eeg, strict=True)
    ]
    edfio.Bdf([*signals, edfio.BdfSignal(status, 128, label="Status", **whole)]).write(f"s{number:02}.bdf")
    return [f"{number},{trial},{(start + 33) * 10**6},{trial + 1},5,5,5" for trial, start in enumerate(STARTS, 1)]


def write_ratings(lines):
    heading = "Participant_id,Trial,Start_time,Valence,Arousal,Dominance,Liking"
    Path("participant_ratings.csv").write_text("\n".join([heading, *lines]))


def test_videos_without_a_mark_are_found_by_their_start_times():
    write_ratings(write_original(28, [1, 2, 4, 5]))
    data = open_data(Path())
    assert [(row.onset, row.trial.ratings["valence"]) for row in data.rated(0)] == [
        (75, 3),
        (143, 4),
        (278, 6),
        (344, 7),
    ]
    assert "no mark and are left out: 1, 4." in data.warnings[0]


@pytest.mark.parametrize("flags", [("--encoder", "bandpower", "--decoder", "knn"), ("--paper", "liang2019")])
def test_a_person_whose_videos_cannot_be_told_is_left_out_with_a_warning(flags):
    write_ratings([*write_original(1, list(range(6))), *write_original(28, [1, 2])])
    score = run("evaluate", ".", *flags, "--json").lines("paper" if "--paper" in flags else "evaluation")[0]
    assert score["trials"] == 6
    assert "s28.bdf marks 2 videos" in score["warnings"][0]
    assert run("evaluate", "s28.bdf", *flags).refused("marks 2 videos", "rates 6")


@pytest.mark.parametrize(
    ("onsets", "logged", "wanted"),
    [
        (STARTS[[0, 2, 3]] + [7, 7.2, 6.9], STARTS * 10**4, [0, 2, 3]),
        ([0, 70, 140], [0, 70, 140, 210], None),
        (STARTS[[0, 1, 3, 4]] - [0, 0, 20, 20], STARTS, None),
        (STARTS[:5], [0] * 6, None),
        (STARTS[:5], [*STARTS[:5], np.nan], None),
    ],
    ids=["another unit and origin", "evenly spaced", "paused", "not logged", "partly logged"],
)
def test_marks_are_matched_only_where_there_is_one_way(onsets, logged, wanted):
    assert match_marks(onsets, logged) == wanted


def test_a_deap_file_without_trials_is_refused():
    Path("s01.dat").write_bytes(pickle.dumps({"data": np.zeros((0, 40, 8064)), "labels": np.zeros((0, 4))}))
    assert run("replay", "s01.dat", "--json").refused("s01.dat", "no trials")


def test_another_rate_times_the_trials_and_the_signal_alike():
    time = np.arange(8 * 256) / 256
    sizes = np.where(time < 3, 5, [[20], [40]])  # of each trial's rest and video
    data = (sizes * np.sin(2 * np.pi * 10 * time))[:, None] * np.resize([1, -1], 40)[:, None]
    Path("s01.dat").write_bytes(pickle.dumps({"data": data, "labels": np.full((2, 4), 5.0)}))
    rows = open_data(Path("s01.dat"), rate=256).sittings[0]()
    assert [(row.onset, row.duration) for row in rows] == [(0, 3), (3, 5), (8, 3), (11, 5)]
    stretches = load_trials(rows, 2, Overrides(rate=256)).stretches
    found = [np.median(windows.signal.std(axis=2)) * np.sqrt(2) for _, windows in stretches]
    assert found == pytest.approx([5, 20, 5, 40], rel=0.1)


def test_across_people_every_sitting_s_warnings_are_kept():
    data = open_data(datasets.write_dreamer(Path("dreamer"), 2, 2, 4))

    def load(rows, *arguments, **options):
        return replace(load_trials(rows, *arguments, **options), warnings=(rows[0].trial.subject,))

    with mock.patch.object(comparison, "load_trials", load):
        (trial_set,) = comparison._trial_sets(data, "subject", 2, Overrides(), silent)
    assert trial_set.warnings == ("1", "2")
