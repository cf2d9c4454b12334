"""Files of the kinds that trouble readers, each with its right reading."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

from core.signal.windowing import match_channels
from monitor import read_recording
from monitor.sources.inspection import describe
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import open_recording
from tests.monitor.sources.files.writing import (
    cyton_table,
    gaps,
    markers,
    write_brainvision,
    write_discontinuous_edf,
    write_xdf,
)
from tests.support import COMMAND, eeg, raw_of, run

SITES = "Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"
RATE = 250
SIGNAL = eeg(20)[:8, : 16 * RATE].round(1)
INDEX = np.arange(SIGNAL.shape[1])
STAMPS = 100 + INDEX / RATE
ZERO = 0 * INDEX


def seen(path, **overrides):
    return describe(open_recording(Path(path), Overrides(**overrides)))


def write_edf(path, labels=SITES, signal=SIGNAL, unit="uV"):
    channels = [edfio.EdfSignal(x, RATE, label=n, physical_dimension=unit) for n, x in zip(labels, signal, strict=True)]
    edfio.Edf(channels).write(path)
    return path


@pytest.mark.parametrize("burst", [3, 30, 120, 250])
@pytest.mark.parametrize("has_board", [True, False])
def test_stamps_in_bursts_give_the_true_rate_and_no_fault(burst, has_board):
    jitter = np.random.default_rng(0).uniform(0, 0.01, len(INDEX))[INDEX // burst]
    stamps = 1.7e9 + (INDEX // burst + 1) * burst / RATE + jitter + INDEX % burst * 1e-5
    np.savetxt("a.csv", cyton_table(SIGNAL, stamps) if has_board else np.c_[stamps, SIGNAL.T], "%.6f", "\t")
    found = seen("a.csv", channels="openbci8")
    assert (found["rate"], found["warnings"]) == (RATE, [])


def test_a_board_s_layout_keeps_dead_electrodes_and_leaves_out_lively_sensors():
    table = cyton_table(SIGNAL * np.array([0, 1, 1, 1, 1, 1, 0, 0])[:, None], 1.7e9 + INDEX / RATE)
    table[:, 9:12], table[500, 23] = 30 * SIGNAL[:3].T, 70_000
    np.savetxt("a.csv", table, "%.6f", "\t")
    np.testing.assert_allclose(read_recording("a.csv").samples, table[:, 1:9].T)
    assert markers("a.csv") == [(2, "70000")]


@pytest.mark.parametrize("cap", [None, "openbci8"])
@pytest.mark.parametrize(
    ("columns", "eeg_from"),
    [
        ([ZERO, *SIGNAL[1:]], 0),
        ([INDEX % 256, ZERO, ZERO, *SIGNAL[2:], ZERO, ZERO], 1),
        ([SIGNAL[0] / 1000, *SIGNAL[1:7], ZERO, 0.001 * SIGNAL[0]], 0),
        ([ZERO, *SIGNAL], 1),
        ([5 * (INDEX // 10 == 50), ZERO, *SIGNAL[1:]], 1),
    ],
    ids=["dead", "counter and spares", "both ends", "idle trigger", "trigger and dead"],
)
def test_a_dead_electrode_is_told_from_a_trigger_and_no_name_shifts(columns, eeg_from, cap):
    np.savetxt("a.csv", np.transpose(columns), "%.5f", ",")
    recording = open_recording(Path("a.csv"), Overrides(RATE, channels=cap))
    assert recording.layout.picks == tuple(range(eeg_from, eeg_from + 8))
    is_settled = bool(cap) and len(columns) == 8
    assert any("stands still" in warning for warning in recording.layout.warnings) != is_settled


def test_railed_inputs_spoil_neither_the_unit_nor_the_columns():
    signal = np.vstack([SIGNAL[:2] + 9000, np.full((6, len(INDEX)), -187_500), [ZERO] * 3])
    signal[:, 0] = 0
    np.savetxt("a.txt", signal.T, "%.2f", ", ")
    layout = open_recording(Path("a.txt"), Overrides(RATE)).layout
    assert (layout.picks, set(layout.gains)) == (tuple(range(8)), {1})


@pytest.mark.parametrize(("unit", "factor"), [("uv", 1), ("UV", 1), ("nV", 1e3), ("mv", 1e-3), ("mV", 1e-3)])
def test_any_spelling_of_a_unit_reads_right_with_or_without_the_flag(unit, factor):
    write_edf("a.edf", signal=SIGNAL * factor, unit=unit)
    for flag in (None, unit):
        np.testing.assert_allclose(read_recording("a.edf", unit=flag).samples, SIGNAL, atol=0.05)
    assert seen("a.edf")["warnings"] == []


def test_a_common_reference_is_taken_off_the_names_and_a_bipolar_chain_is_named():
    labels = [f"EEG {name}-Pz" for name in SITES]
    assert seen(write_edf("a.edf", labels))["channels"] == SITES
    assert match_channels(labels, SITES).tolist() == list(range(8))  # as an older profile has them
    chain = "Fp1-F7 F7-T7 T7-P7 P7-O1 Fp2-F8 F8-T8 T8-P8 P8-O2".split()  # noqa: SIM905
    found = seen(write_edf("b.edf", chain))
    assert (list(found["channels"]), "bipolar" in found["warnings"][0]) == (chain, True)


def test_names_inside_the_first_line_and_a_row_for_each_named_channel():
    heading = f"title:x, sampling:250, labels:COUNTER {' '.join(SITES)} GYROX, chan:10"
    np.savetxt("a.csv", np.c_[INDEX % 129, SIGNAL.T + 4200, SIGNAL[0]], "%.1f", ",", header=heading, comments="")
    assert seen("a.csv")["channels"] == SITES
    Path("b.csv").write_text("".join(f"{n};{';'.join(map(str, x))}\n" for n, x in zip(SITES, SIGNAL, strict=True)))
    found = read_recording("b.csv", rate=RATE)
    assert (found.channels, (found.samples == SIGNAL).all()) == (SITES, True)


def test_neuroelectrics_text_with_its_sites_sensors_and_markers():
    sensors = np.random.default_rng(0).normal(0, 9000, (len(INDEX), 3))
    np.savetxt("a.easy", np.c_[SIGNAL.T * 1000, sensors, 3 * (INDEX == 500), 1.7e12 + 4 * INDEX], "%.0f", "\t")
    Path("a.info").write_text("EEG montage:\n" + "".join(f"\tChannel {n}: {s}\n" for n, s in enumerate(SITES, 1)))
    found = read_recording("a.info")
    assert (found.channels, found.rate, markers("a.easy")) == (SITES, RATE, [(2, "3")])
    np.testing.assert_allclose(found.samples, SIGNAL, atol=1e-3)


def test_a_label_that_stands_in_every_row_is_one_marker_and_other_text_is_named():
    states = np.array(["rest", "clip", "n/a", "clip"])[INDEX // 1000]
    rows = [f"{at:.3f},{a},{b},{state},fine" for at, a, b, state in zip(STAMPS, *SIGNAL[:2], states, strict=True)]
    Path("a.csv").write_text("\n".join(["time,C3,C4,Condition,mood", *rows]))
    assert markers("a.csv") == [(0, "rest"), (4, "clip"), (12, "clip")]
    assert "mood" in seen("a.csv")["warnings"][0]


def test_markers_keep_their_times_across_pauses_and_within_them():
    notes = [(1, "before"), (20, "during"), (31.5, "after")]
    write_discontinuous_edf("a.edf", SIGNAL, SITES, RATE, [0, 1, 2, 30, 31, 32], notes)
    assert (markers("a.edf"), gaps("a.edf")) == (notes, [27])
    write_brainvision("b", SIGNAL, SITES, RATE, [(0, 0), (1000, 64)], [(1250, "after")])
    assert (markers("b.vhdr")[-1], gaps("b.vhdr")) == ((65, "Comment/after"), [60])
    joined = mne.concatenate_raws([raw_of(SIGNAL, SITES, RATE), raw_of(SIGNAL + 5000, SITES, RATE)], verbose="error")
    joined.save("c_raw.fif", verbose="error")
    times = [line["time"] for line in run("replay", "c_raw.fif", "--speed", "max", "--json").lines("estimate")]
    assert (gaps("c_raw.fif"), [time for time in times if 16 < time < 18]) == ([0], [])


def test_any_file_of_a_renamed_set_opens_it_and_a_missing_one_is_not_called_damage():
    write_brainvision("a", SIGNAL, SITES, RATE, [(0, 0)], [(250, "go")])
    for ending in ("vhdr", "vmrk", "eeg"):
        Path(f"a.{ending}").rename(f"b.{ending}")
    for ending in ("vhdr", "vmrk", "eeg"):
        assert markers(f"b.{ending}") == [(1, "Comment/go")]
    Path("b.vmrk").unlink()
    assert "b.vmrk is missing" in seen("b.eeg")["warnings"][0]
    Path("b.eeg").rename("c.eeg")
    for name, missing in (("b.vhdr", "a.eeg"), ("c.eeg", "c.vhdr")):
        result = run("inspect", name)
        assert (result.refused(missing), "damaged" in result.err) == (True, False)


def test_a_bids_recording_takes_its_events_and_channel_types_from_its_tables():
    write_edf("sub-1_task-x_eeg.edf")
    rows = "onset\tduration\ttrial_type\tvalue", "1\t3\tclip\t4", "2\tn/a\tn/a\t5", "n/a\t0\tlost\t1", "99\t0\tlate\t1"
    Path("sub-1_task-x_events.tsv").write_text("\r\n".join(rows), "utf-8-sig")
    Path("sub-1_task-x_channels.tsv").write_text("name\ttype\nFp1\tVEOG\nFp2\tEEG\n")
    found = seen("sub-1_task-x_eeg.edf")
    assert (markers("sub-1_task-x_eeg.edf"), found["channels"]) == ([(1, "clip"), (2, "5")], SITES[1:])
    assert ("no onset" in found["warnings"][0], "1 marker of sub-1" in found["warnings"][1]) == (True, True)

    Path("sub-1_task-x_events.tsv").write_text("My study\n\nOnset;Duration;Trial type\n1,5;3;clip\n")
    Path("sub-1_task-x_channels.tsv").write_text("")
    assert markers("sub-1_task-x_eeg.edf") == [(1.5, "clip")]
    assert "is empty. It is not used." in seen("sub-1_task-x_eeg.edf")["warnings"][0]


def test_xdf_takes_the_eeg_by_its_names_and_loses_or_invents_no_marker_without_a_word():
    held = np.where((INDEX >= 1000) & (INDEX < 1100), 9, 0)
    write_xdf(
        "a.xdf",
        [
            ("Data", 600, ["lx", "ly", *"abcdefgh"], STAMPS, np.tile(SIGNAL[:5].T, 2)),
            ("signal", RATE, SITES, STAMPS, SIGNAL.T),
            ("Markers", 100, ["code"], [101, 102], [[3], [3]]),
            ("Markers", RATE, ["code"], STAMPS, held[:, None]),
            ("Position", 0, ["x", "y"], [103, 103.1], [[5, 7], [6, 7]]),
            ("Markers", 0, ["text"], [1.7e9], [["elsewhen"]]),
        ],
    )
    found = seen("a.xdf")
    assert (found["channels"], markers("a.xdf")) == (SITES, [(1, "3"), (2, "3"), (4, "9")])
    position, other_clock = found["warnings"]
    assert ('"s5"' in position, '"s6"' in other_clock, "another clock" in other_clock) == (True, True, True)


def test_a_flag_chooses_among_the_people_of_an_xdf_file():
    write_xdf("a.xdf", [("EEG", RATE, SITES, STAMPS, SIGNAL.T), ("EEG", RATE, SITES, STAMPS, 3 * SIGNAL.T)])
    assert "--stream" in seen("a.xdf")["warnings"][0]
    np.testing.assert_allclose(read_recording("a.xdf", stream="s2").samples, 3 * SIGNAL)
    assert run("replay", "a.xdf", "--stream", "s3", "--json").refused('"s3"', '"s1"')
    assert run("inspect", write_edf("a.edf"), "--stream", "s1").refused("XDF")


def test_real_files_of_other_formats_open_by_any_file_of_their_set(real):
    for name, wanted in json.loads((real / "formats" / "expected.json").read_text()).items():
        for member in (real / "formats").glob(f"{name.partition('.')[0]}.*"):
            (found,) = run("inspect", member, "--json").lines("recording")
            assert np.min(wanted["channels"]) <= len(found["channels"]) <= np.max(wanted["channels"]), member
            for key, tolerance in (("rate", 0.01), ("seconds", 0.02), ("amplitude_uv", 0.3)):
                assert found[key] == pytest.approx(wanted.get(key, found[key]), rel=tolerance), member
    shutil.copy(real / "formats" / "curry.cdt", "alone.cdt")
    assert "damaged" not in run("inspect", "alone.cdt").err


def test_a_library_that_cannot_load_is_named_and_another_qt_binding_is_overruled():
    Path("liblsl.so").write_text("not a library")
    settings = os.environ | {"PYLSL_LIB": "liblsl.so", "PYQTGRAPH_QT_LIB": "PyQt5", "QT_API": "pyqt5"}
    done = subprocess.run([*COMMAND, "streams"], env=settings, capture_output=True, text=True, check=False)
    assert (done.returncode, "PYLSL_LIB" in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    subprocess.run(
        [*COMMAND, "replay", write_edf("a.edf"), "--speed", "max", "--screenshot", "a.png"], env=settings, check=True
    )
    assert Path("a.png").stat().st_size > 10_000
