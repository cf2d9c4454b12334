import json
from datetime import datetime, timedelta
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import InputError, read_recording
from monitor.sources.files import mne_file, text_file
from monitor.sources.inspection import describe
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import open_recording
from tests.monitor.sources.files.writing import markers, write_xdf
from tests.support import CHANNELS, RATE, eeg, raw_of, run, write_fif

SIGNAL = eeg(4).round(3)
FOUR, NAMES = SIGNAL[:4], ("TP9", "AF7", "AF8", "TP10")
TIMES = np.arange(SIGNAL.shape[1]) / RATE


def table(heading, row, signal=FOUR):
    return "\n".join(
        [
            *heading,
            *(row(index, TIMES[index], [str(value) for value in values]) for index, values in enumerate(signal.T)),
            "",
        ]
    )


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    for module in (mne_file, text_file):
        monkeypatch.setattr(module, "BLOCK_VALUES", 5000)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.edf", "A.BDF", "a_raw.fif", "a.vhdr", "a.set"])
def test_formats_of_mne_with_their_annotations_and_without_their_other_channels(name):
    raw = raw_of(np.vstack([SIGNAL, SIGNAL[:2]]), [*CHANNELS, "VEOG", "ECG"])
    raw.set_annotations(mne.Annotations([2.5], [0], ["go"]))
    raw.save(name) if "fif" in name else raw.export(
        name, fmt=name[-3:].lower() if name[-2] in "dD" and "vhdr" not in name else "auto"
    )
    found = read_recording(name)
    assert (found.channels, found.rate) == (CHANNELS, RATE)
    np.testing.assert_allclose(found.samples, SIGNAL, atol=0.02)
    assert [(time, text[-2:]) for time, text in markers(name)] == [(2.5, "go")]


PLAIN = table(["time," + ",".join(NAMES)], lambda i, t, v: f"{t:.4f}," + ",".join(v))
MOMENT = datetime(2024, 5, 1, 23, 59, 58)
TEXTS = {
    "plain": (PLAIN, {}),
    "tabs and CRLF": (PLAIN.replace(",", "\t").replace("\n", "\r\n"), {}),
    "semicolons and decimal commas": (PLAIN.replace(",", ";").replace(".", ","), {}),
    "UTF-16": (PLAIN.encode("utf-16"), {}),
    "title, blank rows and a BOM": ("\ufeffMy recording\n\n" + PLAIN.replace("\n2.", "\n\n2."), {}),
    "quoted": ("\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in PLAIN.splitlines()), {}),
    "a row of units": (PLAIN.replace("TP10\n", "TP10\n[s],raw,raw,raw,raw\n"), {}),
    "half a last line": (PLAIN + "4.0000,12.5,1", {}),
    "no time": (table([",".join(NAMES)], lambda i, t, v: ",".join(v)), {"rate": RATE}),
    "no heading": (table([], lambda i, t, v: f"{t:.5f} " + " ".join(v)), {"channels": "muse"}),
    "data frame": (table([",0,1,2,3"], lambda i, t, v: f"{i}," + ",".join(v)), {"channels": "muse", "rate": RATE}),
    "millivolts and milliseconds": (
        table(
            ["Time (ms)," + ",".join(f"{n} (mV)" for n in NAMES)],
            lambda i, t, v: f"{t * 1e3:.2f}," + ",".join(v),
            FOUR / 1e3,
        ),
        {},
    ),
    "BrainFlow": (
        table(
            [],
            lambda i, t, v: "\t".join(
                [f"{i % 256}.0", *v, "0.01", "0.0", "0.98", f"{1.7e9 + i // 8 * 8 / RATE:.6f}", "0.0"]
            ),
        ),
        {"channels": "muse"},
    ),
    "old OpenBCI": (
        table(
            ["%OpenBCI Raw EEG Data", "%Number of channels = 4", "%Sample Rate = 256.0 Hz"],
            lambda i, t, v: ", ".join([str(i % 256), *v, "0.04", "0.42", "0.2", f"12:00:{t:06.3f}"]),
        ),
        {"channels": "muse"},
    ),
    "Mind Monitor": (
        table(
            [
                "TimeStamp,Delta_TP9,Alpha_TP9,"
                + ",".join(f"RAW_{n}" for n in NAMES)
                + ",AUX_RIGHT,HSI_TP9,Battery,Elements"
            ],
            lambda i, t, v: (
                f"{MOMENT + timedelta(seconds=t):%Y-%m-%d %H:%M:%S.%f}"[:-3]
                + f",0.{i},0.{i * 7},"
                + ",".join(v)
                + ",801.5,1,90"
                + f"\n{MOMENT + timedelta(seconds=t)},,,,,,,,,,/Marker/1" * (i == 512)
            ),
        ),
        {},
    ),
    "EmotivPRO": (
        table(
            [
                "title:a, start timestamp:1700000000.0, sampling rate:eeg_256;mot_64, samples:1024",
                "Timestamp,EEG.Counter,EEG.Interpolated,"
                + ",".join(f"EEG.{n}" for n in NAMES)
                + ",EEG.RawCq,EEG.Battery,MarkerValueInt,CQ.AF7,POW.AF7.Theta",
            ],
            lambda i, t, v: (
                f"{1.7e9 + t:.6f},{i % 256},0,"
                + ",".join(v)
                + f",{400 + i % 13},4,{'7' * (i == 512)},4,{'1.5' * (i % 32 == 0)}"
            ),
        ),
        {},
    ),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text_as_devices_and_people_save_it(kind):
    text, flags = TEXTS[kind]
    Path("a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    found = read_recording("a.csv", **flags)
    assert (found.channels, found.rate) == (NAMES, RATE)
    np.testing.assert_allclose(found.samples, FOUR, atol=1e-6)
    assert markers("a.csv", **flags) == {"Mind Monitor": [(2, "/Marker/1")], "EmotivPRO": [(2, "7")]}.get(kind, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXTS["no time"][0], "`rate`"),
        (
            table(
                ["TimeStamp," + ",".join(f"RAW_{n}" for n in NAMES)],
                lambda i, t, v: f"{MOMENT + timedelta(seconds=i)}," + ",".join(v),
            ),
            "1 samples a second",
        ),
        (PLAIN.replace("\n3.0000,", "\n3.0000,oops"), "line 770, column 2"),
        (table(["time," + ",".join(NAMES)], lambda i, t, v: f"{t}," + ",".join(v), FOUR * 1e9), "`unit`"),
        (",".join(["1.5"] * 2000), "limit is 1024"),
        ("time,Fp1,Fp2\n", "no rows of numbers"),
        (PLAIN.replace("AF8", "af7"), "more than one channel called AF7"),
    ],
    ids=range(7),
)
def test_text_that_cannot_be_used_is_refused_with_the_cause(text, cause):
    Path("a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_recording("a.csv")


_CELLS = st.sampled_from(
    ["", "1", "2.5", "-3,25", "nan", "inf", "1e400", "time", "Fp1", "A1", '"', "%", "12:00:01", "\0", "\u00e9", "\r"]
) | st.floats().map(str)


@given(
    st.lists(st.lists(_CELLS, max_size=6), max_size=25),
    st.sampled_from(",;\t "),
    st.sampled_from([None, 200]),
    st.integers(0, 1500),
    st.binary(max_size=4),
)
def test_any_text_gives_a_result_or_a_clear_refusal(tmp_path_factory, rows, delimiter, rate, kept, tail):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes((PLAIN[:kept] + "\n".join(map(delimiter.join, rows))).encode() + tail)
    try:
        outcome = json.dumps(describe(open_recording(path, Overrides(rate))), allow_nan=False)
    except InputError as error:
        outcome = str(error)
    assert "any.csv" in outcome


def test_xdf_finds_the_eeg_among_its_streams_and_times_markers_across_a_gap():
    stamps = 100 + TIMES + 3 * (TIMES >= 2)
    write_xdf(
        "a.xdf",
        [
            ("Events", 0, ["text"], [101, 105.25], [["one"], ["two"]]),
            ("Gaze", 500, "xy", stamps, FOUR[:2].T),
            ("EEG", RATE, NAMES, stamps, FOUR.T),
        ],
    )
    samples = read_recording("a.xdf").samples
    np.testing.assert_allclose(samples, np.insert(FOUR, [2 * RATE] * 3 * RATE, np.nan, axis=1))
    assert markers("a.xdf") == [(1, "one"), (5.25, "two")]


@pytest.mark.parametrize("name", ["a.edf", "a_raw.fif", "a.xdf", "a.set", "a.vhdr", "a.csv", "a.docx"])
def test_a_foreign_file_is_refused_by_name(name):
    Path(name).write_bytes(np.random.default_rng(0).bytes(3000))
    assert run("inspect", name).refused(name)


@pytest.mark.filterwarnings("ignore")
def test_a_truncated_file_is_never_taken_for_whole():
    raw_of(SIGNAL).export("a.edf")
    for path in (Path("a.edf"), write_fif(Path("a_raw.fif"), SIGNAL)):
        data = path.read_bytes()
        path.write_bytes(data[: len(data) * 2 // 3])
        result = run("inspect", path, "--json")
        assert result.refused(path.name, "cut short") or "shorter" in result.lines("recording")[0]["warnings"][0]
        path.write_bytes(data[:300])
        assert run("inspect", path).refused(path.name)


def test_sockets_are_never_mistaken_for_sites():
    names = [f"{bank}{number}" for bank in "ACFT" for number in range(1, 5)]
    found = describe(open_recording(write_fif(Path("a_raw.fif"), SIGNAL, names)))
    assert list(found["channels"]) == names
    assert "--channels" in found["warnings"][0]
    assert run("inspect", "a_raw.fif", "--channels", "biosemi32").refused("32 names", "16 EEG channels")
    assert read_recording("a_raw.fif", channels=",".join(["-", *CHANNELS[1:]])).channels == CHANNELS[1:]


def test_real_files_are_read_as_expected_and_replay(real):
    for name, wanted in json.loads((real / "files" / "expected.json").read_text()).items():
        result = run("inspect", real / "files" / name, "--json")
        if wanted.get("refused"):
            assert result.refused(name)
            continue
        (found,) = result.lines("recording")
        assert np.min(wanted["channels"]) <= len(found["channels"]) <= np.max(wanted["channels"]), name
        for key, tolerance in (("rate", 0.01), ("seconds", 0.02), ("amplitude_uv", 0.3)):
            assert found[key] == pytest.approx(wanted.get(key, found[key]), rel=tolerance), name
        assert found["warnings"] or not wanted.get("warns"), name
        if found["seconds"] >= 10:
            assert (
                len(run("replay", real / "files" / name, "--speed", "max", "--hop", 1, "--json").lines("estimate"))
                > 0.9 * found["seconds"]
            ), name
