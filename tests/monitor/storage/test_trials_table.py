import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import InputError
from monitor.calibration.trials import load_trials
from monitor.sources.intake.header import Overrides
from monitor.storage.trials_table import read_table

CLEAN = "file,onset,duration,arousal,valence\ndata/J\u00fcrgen.fif,0,8,7.5,\ndata/J\u00fcrgen.fif,8.5,7,2,5\n"
VARIANTS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman")},
    "semicolons": CLEAN.replace(",", ";").replace(".5", ",5"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "quoted decimal commas": CLEAN.replace("7.5", '"7,5"'),
    "capitals and units": CLEAN.replace("file,onset", "FILE,Onset (s)").replace("J\u00fcrgen", "j\u00fcrgen"),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "title and blank rows": "Study 3, second visit\n\n" + CLEAN.replace("\n", "\n,,,,\n"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "backslashes": CLEAN.replace("/", "\\"),
    "other columns and NA": CLEAN.replace("7.5,", "7.5,NA").replace("valence", "valence,note"),
}


@pytest.fixture(autouse=True)
def _recording(study, tmp_path):
    (tmp_path / "data").mkdir()
    shutil.copy(study.parent / "study_raw.fif", tmp_path / "data" / "J\u00fcrgen.fif")


def rows(data, name="t.csv"):
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(Path(name))


def meaning(found):
    return [(row.file, row.onset, row.duration, row.trial.ratings) for row in found]


def loaded(*lines):
    return load_trials(
        rows("\n".join(["file,onset,duration,arousal", *(f"data/J\u00fcrgen.fif,{line}" for line in lines)])),
        2,
        Overrides(),
    )


def test_a_clean_table():
    file = Path("data/J\u00fcrgen.fif")
    assert meaning(rows(CLEAN)) == [(file, 0, 8, {"arousal": 7.5}), (file, 8.5, 7, {"arousal": 2, "valence": 5})]


@pytest.mark.parametrize("variant", VARIANTS)
def test_tables_as_people_save_them(variant):
    assert meaning(rows(VARIANTS[variant])) == meaning(rows(CLEAN))


def test_a_workbook_with_a_cover_sheet():
    book = openpyxl.Workbook()
    book.active.append(["About this study"])
    sheet = book.create_sheet()
    for row in (
        ["Ratings"],
        [],
        CLEAN.split()[0].split(","),
        ["data/J\u00fcrgen.fif", 0, 8, 7.5, None],
        ["data/J\u00fcrgen.fif", 8.5, 7, 2, 5],
    ):
        sheet.append(row)
    book.save("t.xlsx")
    assert meaning(read_table(Path("t.xlsx"))) == meaning(rows(CLEAN))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("7.5", "10"), 'row 2: arousal is "10"'),
        (CLEAN.replace(",2,", ",low,"), 'row 3: arousal is "low"'),
        (CLEAN.replace("8.5", "8,5"), "row 3: it has 6 cells"),
        (CLEAN.replace("8.5", '"1,250"'), "row 3: .*could be 1250 or 1.250"),
        (CLEAN.replace(",8,", ",-8,"), "row 2: duration is -8"),
        (CLEAN.replace("rgen", "rg"), "row 2: the file .* does not exist"),
        (CLEAN.replace("valence", "Arousal"), 'more than one "arousal"'),
        (CLEAN.replace("file", "path"), "no header row"),
        (CLEAN.split()[0], "no rated trial"),
        (CLEAN + "a,0,1,2,2\n" * 10_000, "more than 10000 rows"),
    ],
    ids=range(10),
)
def test_a_mistake_is_named_with_its_row(text, cause):
    with pytest.raises(InputError, match=cause):
        rows(text)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("90,10,2", "ends at 100 s, but .* 96.0 s long"),
        ("200,,2", "begins at 200 s"),
        ("0,1,2", "too short"),
        ("tone,8,2", "markers are clip"),
        ("clip,8,2", "12 times"),
        ("clip#13,8,2", "12 times"),
    ],
)
def test_a_trial_that_is_not_in_its_file_is_named(line, cause):
    with pytest.raises(InputError, match=f"row 2: .*{cause}"):
        loaded(line)


def test_a_marker_s_name_stands_for_an_onset():
    by_name, by_time = loaded(*["Clip,8,2"] * 12), loaded(*(f"{8 * index},8,2" for index in range(12)))
    np.testing.assert_array_equal(*([windows.times for _, windows in each.stretches] for each in (by_name, by_time)))
    assert loaded("clip#3,8,2").stretches[0][1].times.tolist() == list(range(18, 25))


def test_trials_that_overlap_stay_together():
    material = loaded("0,10,2", "5,10,8", "20,10,2")
    first, second, third = (trial.group for trial, _ in material.stretches)
    assert first == second != third
    assert "row 2, row 3" in material.warnings[0]


@given(
    st.integers(0, len(CLEAN)),
    st.text(',;\t"\n\r\\0159.-e:# a\0\u00e9', max_size=12),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_table_gives_rows_or_a_clear_refusal(place, insertion, encoding):
    try:
        assert all(
            1 <= rating <= 9
            for row in rows((CLEAN[:place] + insertion + CLEAN[place:]).encode(encoding))
            for rating in row.trial.ratings.values()
        )
    except InputError as error:
        refusal = str(error)
    else:
        refusal = "t.csv"
    assert "t.csv" in refusal
