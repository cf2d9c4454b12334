import mne
import numpy as np
import pytest

from core.signal.montage import CAPS, flat_positions, is_frontal, positions, site


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("EEG Fp1-REF", "Fp1"),
        ("Fp1.", "Fp1"),
        ("FP1", "Fp1"),
        ("t3", "T7"),
        ("EEG T6-LE", "P8"),
        ("RAW_TP9", "TP9"),
        ("EEG.AF3", "AF3"),
        ("Fcz.", "FCz"),
        ("Fp1-F7", None),
        ("Status", None),
        ("POW.AF3.Theta", None),
    ],
)
def test_spellings_and_old_names(label, name):
    assert site(label) == name


@pytest.mark.parametrize("cap", ["biosemi16", "biosemi32", "biosemi64"])
def test_caps_have_the_order_and_positions_of_mne(cap):
    known = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
    points = np.array([point / np.linalg.norm(point) for point in known.values()])
    assert CAPS[cap] == tuple(known)
    assert np.degrees(np.arccos((points * positions(CAPS[cap])).sum(axis=1).clip(-1, 1))).max() < 4


def test_bank_names_are_not_sites():
    assert np.isnan(positions(["A1", "A2", "A3", "A4", "C3", "F3"])).all()


def test_forehead_and_temples_are_frontal():
    assert is_frontal(["Fp1", "AF4", "F7", "Fz", "T7", "Oz", "Ch1"]).tolist() == [True] * 3 + [False] * 4


def test_the_flat_map_has_the_nose_up_and_the_equator_at_radius_one():
    np.testing.assert_allclose(flat_positions(["Cz", "Fpz", "T7", "C4"]), [(0, 0), (0, 1), (-1, 0), (0.5, 0)], atol=0.1)
