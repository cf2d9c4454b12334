"""Ratings and MNE's objects in the forms that studies really have, each with its right reading."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest

import monitor
from benchmarks.statistics import wandering
from core.calibration.profile import Trial, continuous_series
from core.calibration.validation import judge_by_regression
from monitor.calibration.marked_trials import bids_rows
from monitor.calibration.trials import load_trials
from monitor.sources.intake.header import Overrides
from monitor.storage.ratings import RatingsReader
from monitor.storage.trials_table import read_table
from tests.support import RATE, STUDY, eeg, raw_of, run

ONSETS = 10 + 12 * np.arange(len(STUDY))
AROUSAL = [arousal for arousal, _ in STUDY]


@pytest.fixture(scope="module")
def spaced():
    """Trials of 6 s, each after 6 s of the opposite state."""

    def state(time):
        index, within = divmod(time - 4, 12)
        arousal = AROUSAL[int(np.clip(index, 0, 11))]
        return arousal if within >= 6 else 10 - arousal, 5, 5, 5

    return eeg(156, state)


def table_of(raw, onsets):
    return pd.DataFrame({"file": [raw for _ in onsets], "onset": onsets, "duration": 6, "arousal": AROUSAL})


def epochs_of(raw, tmin=0):
    events = np.column_stack([ONSETS * RATE, np.zeros(12, int), np.ones(12, int)])
    metadata = pd.DataFrame({"arousal": AROUSAL})
    return mne.Epochs(raw, events, tmin=tmin, tmax=6, baseline=None, metadata=metadata, verbose="error")


def is_read_rightly(profile, spaced):
    means = monitor.analyse(raw_of(spaced), profile).means(table_of(None, ONSETS))
    return np.corrcoef(means.arousal, means.mean_arousal)[0, 1] > 0.9


@pytest.mark.parametrize("kind", ["smooth", "slow", "walk"])
def test_continuous_ratings_validate_only_with_an_effect(kind):
    def is_validated(seed, effect, is_shifted=True):
        examples, ratings = wandering(seed, kind, effect)
        examples = examples if is_shifted else replace(examples, series=None)
        return judge_by_regression(examples, ratings, np.zeros(len(ratings), int)).validated

    assert sum(is_validated(seed, 0) for seed in range(20)) <= 3
    assert sum(is_validated(seed, 0, is_shifted=False) for seed in range(5)) >= 4
    assert kind == "slow" or sum(is_validated(seed, 1) for seed in range(5)) >= 3


def test_mixed_ratings_and_one_rating_for_a_group_are_not_continuous():
    ratings = np.random.default_rng(0).integers(1, 10, 30)
    assert continuous_series([Trial("", {"arousal": each}) for each in ratings], "arousal") is None
    parts = [Trial("", {"arousal": each}, group=f"g{index}") for index, each in enumerate(ratings) for _ in range(4)]
    assert continuous_series(parts, "arousal") is None
    assert continuous_series([replace(each, group="") for each in parts], "arousal") is not None


def rows_of(text):
    Path("a.edf").write_bytes(b"0")
    Path("t.csv").write_text(text, "utf-8")
    return read_table(Path("t.csv"), reader := RatingsReader()), " ".join(reader.warnings)


@pytest.mark.parametrize("heading", ["participant", "subject_nr", "Participant ID", "subj", "participant_id", "PID"])
def test_people_are_told_apart_under_other_headings(heading):
    rows, said = rows_of(f"file,onset,duration,{heading},arousal\na.edf,0,5,1,2\na.edf,5,5,2,8")
    assert ([row.trial.subject for row in rows], heading in said) == (["1", "2"], True)


@pytest.mark.parametrize("headings", ["start,end", "onset,offset", "Start time (s),Stop time (s)", "begin,end"])
def test_an_end_gives_the_duration(headings):
    rows, said = rows_of(f"file,{headings},arousal\na.edf,10,15,2\na.edf,20,27.5,8")
    assert ([(row.onset, row.duration) for row in rows], said) == ([(10, 5), (20, 7.5)], "")
    with pytest.raises(monitor.InputError, match="later than the onset"):
        rows_of(f"file,{headings},arousal\na.edf,10,5,2")


@pytest.mark.parametrize("scale", ["\uff081-5\uff09", "\uff08\uff11\uff5e\uff15\uff09", "\u30101\u301c5\u3011"])
def test_a_scale_may_be_typed_on_any_keyboard(scale):
    assert rows_of(f"file,arousal{scale}\na.edf,4")[0][0].trial.ratings == {"arousal": 7}


def test_every_sheet_is_read_but_a_copy():
    Path("a.edf").write_bytes(b"0")
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    for title, onset in ("Monday", 0), ("Tuesday", 10), ("Copy", 0):
        sheet = book.create_sheet(title)
        sheet.append(["file", "onset", "duration", "arousal"])
        sheet.append(["a.edf", onset, 5, 7])
    book.save("t.xlsx")
    rows = read_table(Path("t.xlsx"), reader := RatingsReader())
    assert [(row.trial.name, row.onset) for row in rows] == [("Monday, row 2", 0), ("Tuesday, row 2", 10)]
    assert "earlier sheet too: Copy, row 2" in reader.warnings[0]


@pytest.mark.parametrize(
    ("events", "expected", "words"),
    [
        (
            "0,1,fixation,,\n1,9,clip,,\n10,4,response,7,\n14,3,response,,2",
            [(1, {"arousal": 7, "valence": 2})],
            "stimulus",
        ),
        (
            "1,9,clip,,\n10,0,SAM,7,\n11,20,blank,,\n31,9,clip,,\n40,,SAM,2,",
            [(1, {"arousal": 7}), (31, {"arousal": 2})],
            "sam",
        ),
        ("0,2,ready,,\n2,9,clip,7,\n11,4,response,,", [(2, {"arousal": 7})], ""),
        ("0,9,clip,,\n9,4,slider,7,", [(9, {"arousal": 7})], 'The trials are the "slider"'),
    ],
)
def test_a_rating_on_an_answer_s_row_belongs_to_its_stimulus(events, expected, words):
    (folder := Path("ds/sub-01/eeg")).mkdir(parents=True)
    Path("ds/dataset_description.json").write_text("{}")
    (folder / "sub-01_task-a_eeg.edf").write_bytes(b"0")
    (folder / "sub-01_task-a_events.tsv").write_text(
        f"onset,duration,trial_type,arousal,valence\n{events}".replace(",", "\t")
    )
    rows = bids_rows(Path("ds"), reader := RatingsReader())
    assert [(row.onset, row.trial.ratings) for row in rows] == expected
    assert words in " ".join(reader.warnings) if words else not reader.warnings


def test_bad_spans_are_neither_learnt_from_nor_estimated(spaced):
    notes = mne.Annotations([0, 60], [28, 20], ["bad talking", "BAD_loose"], ch_names=[[], ["O1"]])
    raw = raw_of(spaced).set_annotations(notes)
    profile = monitor.calibrate(table_of(raw, ONSETS), encoder=["bandpower"])
    assert (len(profile.trials), "bad talking, BAD_loose" in " ".join(profile.warnings)) == (10, True)
    estimates = monitor.analyse(raw).estimates
    assert estimates.time.min() == 30
    assert estimates.faults[estimates.time.between(62, 80)].str.contains("O1").all()


@pytest.mark.parametrize("as_annotated", [True, False])
def test_the_onsets_of_a_cropped_raw_may_count_from_either_start(spaced, as_annotated):
    raw = raw_of(spaced).set_annotations(mne.Annotations(ONSETS, 6, "clip")).crop(5)
    profile = monitor.calibrate(table_of(raw, raw.annotations.onset - 5 * (not as_annotated)), encoder="bandpower")
    assert is_read_rightly(profile, spaced)
    assert any("first_time" in warning for warning in profile.warnings) == as_annotated


def test_epochs_are_rated_from_their_time_0_and_analysed_each_afresh(spaced):
    profile = monitor.calibrate(epochs_of(raw_of(spaced), tmin=-6), encoder="bandpower")
    assert is_read_rightly(profile, spaced)
    result = monitor.analyse(epochs_of(raw_of(spaced), tmin=-1), profile)
    means = result.means()
    assert ((means.mean_arousal > 5) == (means.arousal > 5)).all()
    assert result.estimates.epoch.unique().tolist() == list(range(12))
    assert result.estimates.epoch_time.between(0.99, 6.01).all()


def test_a_projector_that_is_not_applied_is_named(spaced):
    raw = raw_of(spaced[:, : 20 * RATE]).set_eeg_reference(projection=True, verbose="error")
    assert monitor.analyse(raw).warnings == ()
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, verbose="error"), verbose="error")
    assert "apply_proj" in monitor.analyse(raw).warnings[0]
    assert monitor.analyse(raw.apply_proj(verbose="error")).warnings == ()


def test_rows_without_durations_count_towards_the_limit(study):
    rows = [replace(row, onset=0, duration=None) for row in read_table(study)] * 200
    with pytest.raises(monitor.InputError, match="more than 200000 windows"):
        load_trials(rows, 2, Overrides())


def test_one_column_of_numbers_is_refused_for_that():
    np.savetxt("in.txt", np.arange(500.0))
    assert run("inspect", "in.txt").refused("single column")
