"""Whatever the rate, length, block size, dead channels and gaps, a file reads back sample for sample."""

import tempfile
from contextlib import chdir
from unittest import mock

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor import read_recording
from monitor.sources.files import mne_file, text_file, xdf_file
from monitor.sources.files.edf_format import EdfHeader, RegularEdf
from tests.monitor.sources.files.writing import write_brainvision, write_discontinuous_edf, write_xdf
from tests.support import raw_of

SITES = "Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"


def write_edf(signal, rate, stamps):
    others = [edfio.EdfSignal(np.sin(np.arange(signal.shape[1] * 2.0)), 2 * rate, label="ECG")]
    others += [edfio.EdfSignal(np.sin(np.arange(signal.shape[1] / rate)), 1, label="SpO2")]
    own = [edfio.EdfSignal(x, rate, label=name, physical_dimension="uV") for name, x in zip(SITES, signal, strict=True)]
    edfio.Edf([*own, *others]).write("a.edf")
    return "a.edf", mne.io.read_raw("a.edf", include=list(SITES), preload=True, verbose="error")


def write_bdf(signal, rate, stamps):
    raw_of(signal, SITES, rate).export("a.bdf", verbose="error")
    return "a.bdf", mne.io.read_raw("a.bdf", preload=True, verbose="error")


def write_edf_d(signal, rate, stamps):
    write_discontinuous_edf("a.edf", signal, SITES, rate, [round(start) for start in stamps[::rate]])
    return "a.edf", mne.io.read_raw("a.edf", preload=True, verbose="error")


def cuts(stamps, rate):
    rows = np.flatnonzero(np.diff(stamps) > 1.5 / rate) + 1
    return [(int(row), stamps[row] - stamps[row - 1] - 1 / rate) for row in rows]


def write_vhdr(signal, rate, stamps):
    write_brainvision("a", signal, SITES, rate, [(0, 0), *((row, stamps[row]) for row, _ in cuts(stamps, rate))])
    return "a.vhdr", mne.io.read_raw("a.vhdr", preload=True, verbose="error")


def write_fif(signal, rate, stamps):
    raw_of(signal, SITES, rate).save("a_raw.fif", verbose="error")
    return "a_raw.fif", mne.io.read_raw("a_raw.fif", preload=True, verbose="error")


def write_set(signal, rate, stamps):
    raw = raw_of(signal, SITES, rate)
    for row, seconds in cuts(stamps, rate):
        raw.annotations.append((row - 0.5) / rate, seconds, "boundary")
    raw.export("a.set", verbose="error")
    return "a.set", mne.io.read_raw("a.set", preload=True, verbose="error")


def write_csv(signal, rate, stamps):
    heading = "time," + ",".join(f"Ch{number}" for number in range(1, 9))
    np.savetxt("a.csv", np.c_[stamps, signal.T], "%.7f", ",", header=heading, comments="")
    return "a.csv", None


def write_rows(signal, rate, stamps):
    np.savetxt("a.txt", np.vstack([1.7e9 + stamps, signal]), "%.7f")
    return "a.txt", None


def write_streams(signal, rate, stamps):
    write_xdf("a.xdf", [("EEG", rate, [""] * 8, 50 + stamps, signal.T)])
    return "a.xdf", None


WITH_GAPS = write_edf_d, write_vhdr, write_set, write_csv, write_rows, write_streams


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("write", [write_edf, write_bdf, write_fif, *WITH_GAPS])
@settings(max_examples=8)
@given(
    rate=st.sampled_from([128, 160, 200, 250, 256, 500]),
    seconds=st.integers(4, 9),
    block=st.integers(300, 30_000),
    dead=st.sets(st.integers(0, 7), max_size=2),
    gap=st.tuples(st.integers(1, 3), st.integers(0, 40)),
)
def test_a_file_reads_as_a_whole_file_reader_gives_it(write, rate, seconds, block, dead, gap):
    signal = np.random.default_rng(block).normal(0, 15, (8, rate * seconds)).round(1)
    signal[list(dead)] = 0
    at, length = gap if write in WITH_GAPS else (0, 0)
    stamps = np.arange(signal.shape[1]) / rate
    stamps[at * rate :] += length
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        name, whole = write(signal, rate, stamps)
        with (
            mock.patch.object(mne_file, "BLOCK_VALUES", block),
            mock.patch.object(text_file, "BLOCK_VALUES", block),
            mock.patch.object(xdf_file, "BLOCK_VALUES", block),
        ):
            found = read_recording(name, channels=None if whole else "openbci8")
    expected = whole.get_data() * 1e6 if whole else signal
    np.testing.assert_allclose(expected, signal, atol=0.01)
    assert (found.channels, found.rate) == (SITES, pytest.approx(rate))
    np.testing.assert_allclose(
        found.samples, np.insert(expected, [at * rate] * length * rate, np.nan, axis=1), atol=1e-6
    )


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
@pytest.mark.parametrize("seed", range(3))
def test_a_regular_file_reads_as_it_does_with_mne(tmp_path, name, seed):
    rng = np.random.default_rng(seed)
    file_type, signal_type = (edfio.Bdf, edfio.BdfSignal) if name == "a.bdf" else (edfio.Edf, edfio.EdfSignal)
    rate = int(rng.choice([128, 250, 500]))
    values = rng.normal(rng.uniform(-300, 300, (len(SITES), 1)), 20, (len(SITES), 6 * rate))
    signals = [signal_type(x, rate, label=site, physical_dimension="uV") for site, x in zip(SITES, values, strict=True)]
    notes = [edfio.EdfAnnotation(4.25, None, "T\u00fcr"), edfio.EdfAnnotation(0.5, 1.5, "BAD_move")]
    file_type(signals, annotations=notes, data_record_duration=rng.choice([0.5, 1, 2]).item()).write(
        path := tmp_path / name
    )

    ours = RegularEdf.open(path, EdfHeader.read(path))
    theirs = mne.io.read_raw(path, verbose="error")
    start, stop = sorted(rng.choice(theirs.n_times, 2, replace=False).tolist())
    assert (ours.ch_names, ours.n_times, ours.info["sfreq"]) == (theirs.ch_names, theirs.n_times, rate)
    np.testing.assert_allclose(ours.get_data(start, stop), theirs.get_data(start=start, stop=stop) * 1e6, atol=1e-6)
    for field in ("onset", "duration", "description"):
        assert list(getattr(ours.annotations, field)) == list(getattr(theirs.annotations, field))
