import json
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from safetensors import safe_open

from monitor.calibration import training
from monitor.storage.weights_file import load_weights
from tests.support import CHANNELS, DISTRESS, eeg, run, write_fif

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weights")
    command = "train", write_fif(folder / "a_raw.fif", eeg(30)), "--epochs", 3, "--json"
    return command, folder / "w", run(*command, "--out", folder / "w").lines("training")[0]


def test_weights_are_safetensors_with_channels_rate_and_version_beside_a_plot(trained):
    _, path, result = trained
    with safe_open(path, "np") as file:
        about = json.loads(file.metadata()["about"])
        assert file.get_tensor("parameters.generator.down.spatial.weight").shape == (32, 16, 16, 1)
    assert (tuple(about["channels"]), about["rate"], about["version"], result["epochs"]) == (CHANNELS, 384, 1, 3)
    assert sorted(file.name for file in path.parent.iterdir()) == ["a_raw.fif", "w", "w.png"]
    assert run("inspect", path, "--json").lines("weights")[0]["variant"] == "cnn-rnn-gan"


def test_ctrl_c_and_resume_give_the_weights_of_an_unbroken_run(trained):
    command, path, _ = trained
    save = training.save_checkpoint

    def interrupt(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with mock.patch.object(training, "save_checkpoint", interrupt):
        assert "--resume" in run(*command, "--out", "w").err
    assert run(*command, "--out", "w").refused("--resume")
    assert run(*command, "--out", "w", "--resume", "--seed", 1).refused("other recordings or settings")
    assert "learnt next to nothing" in run(*command, "--out", "w", "--resume").err
    np.testing.assert_equal(load_weights(Path("w")).parameters, load_weights(path).parameters)


def test_a_profile_holds_its_network_and_combines_with_other_encoders(trained, study):
    Path("w").write_bytes(trained[1].read_bytes())
    (result,) = run(
        "calibrate", study, "--profile", "p", "--encoder", "fusenet+bandpower", "--weights", "w", "--json"
    ).lines("calibration")
    Path("w").unlink()
    found = run(
        "replay", write_fif(Path("b_raw.fif"), eeg(10, DISTRESS)), "--profile", "p", "--speed", "max", "--json"
    ).lines("estimate")
    assert result["dimensions"]["valence"]["validated"]
    assert found[-1]["valence"]["p_high"] < 0.4


def test_wrong_or_damaged_weights_exit_with_2(trained, study):
    command, path, _ = trained
    Path("cut").write_bytes(path.read_bytes()[:-500])
    renamed = ",".join(["AF3", *CHANNELS[1:]])
    assert run("calibrate", study, "--profile", "p", "--weights", path, "--channels", renamed).refused(
        "other channels", "Fp1"
    )
    assert run("calibrate", study, "--profile", "p", "--weights", "cut").refused("cut is damaged")
    assert run("calibrate", study, "--profile", "p", "--weights", path, "--encoder", "iaf").refused(
        "fusenet, not for iaf"
    )
    assert run(*command, "--out", "v", "--device", "abacus").refused("--device")
    assert run(*command, "--out", "v", "--encoder", "iaf").refused("no weights to train")


def test_training_improves_the_reconstruction_of_held_out_real_eeg(real):
    command = (
        "train",
        real / "files" / "eyes-closed-s002.edf",
        "--out",
        "w",
        "--epochs",
        30,
        "--encoder",
        "fusenet:variant=cnn",
    )
    (result,) = run(*command, "--json").lines("training")
    assert result["held_out_loss"] < 0.9 * result["untrained_loss"]
