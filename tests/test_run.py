import site
import subprocess
import sys
from unittest import mock

import pytest

import run

NO_VERSION = "ERROR: No matching distribution found for torch==2.13.0"


@pytest.mark.parametrize(
    ("output", "words"),
    [
        (f"WARNING: Retrying after NewConnectionError(...)\n{NO_VERSION}", "Check the network"),
        (NO_VERSION, "torch has no wheel for Python"),
        ("ERROR: Failed building wheel for pywavelets", "pywavelets has no wheel"),
        ("OSError: No space left on device", "the reason is above"),
    ],
)
def test_a_failed_installation_is_blamed_on_its_cause(output, words):
    assert words in run.why_it_failed(output)


def test_torch_is_left_out_until_the_networks_are_loaded():
    assert set(run.requirements("test")) - set(run.requirements("")) > {"pytest"}
    assert [any("torch" in each for each in run.requirements(extra)) for extra in ("", "test")] == [False, True]
    with mock.patch("importlib.util.find_spec", return_value=None), mock.patch.object(run, "install") as install:
        run.TorchOnDemand().find_spec("core.models.encoders")
        run.TorchOnDemand().find_spec("core.models.networks")
    install.assert_called_once_with("torch")


@pytest.mark.slow
def test_without_torch_the_shipped_network_calibrates_and_training_says_what_it_needs(study):
    def without_torch(*arguments):
        hide = "import importlib.util as u; real = u.find_spec"
        hide += "; u.find_spec = lambda n, *a: None if n == 'torch' else real(n, *a)"
        check = "import atexit, sys; atexit.register(lambda: print('torch' in sys.modules))"
        script = f"{hide}; {check}; from monitor.cli import main; main()"
        return subprocess.run([sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True)

    shipped = without_torch("calibrate", study, "--profile", "p", "--encoder", "fusenet")
    assert (shipped.returncode, shipped.stdout.split()[-1], shipped.stdout.count("not validated")) == (0, "False", 0)
    own = without_torch("calibrate", study, "--profile", "q", "--encoder", "fusenet:shipped=off")
    assert (own.returncode, "needs torch" in own.stderr) == (2, True)


@pytest.mark.parametrize(("system", "words"), [("win-arm64", "x64"), ("linux-armv7l", "64 bits"), ("win32", "64 bits")])
def test_a_system_without_wheels_is_told_which_python_to_use(system, words):
    assert (words in run.why_unsupported(system), run.why_unsupported("win-amd64")) == (True, "")


def test_an_environment_that_another_python_left_unfinished_is_made_anew(tmp_path, monkeypatch):
    (old := tmp_path / "venv").mkdir()
    (old / "pyvenv.cfg").write_text("version = 3.99.0\n")
    (old / "left").touch()
    monkeypatch.setattr(run, "ENVIRONMENT", old)
    monkeypatch.setattr(run, "PYTHON", old / "bin" / "python")
    monkeypatch.setattr(run, "install", lambda *_: None)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: mock.Mock(returncode=old.mkdir()))
    run.set_up()
    assert [file.name for file in old.iterdir()] == ["installed-product"]


def test_a_folder_with_any_letters_is_found_in_any_code_page(tmp_path, monkeypatch):
    (packages := tmp_path / "Lib" / "site-packages").mkdir(parents=True)
    (file := packages / "_editable_impl_eeg_emotion_monitor.pth").write_text("C:/\u0141ukasz", "utf-8")
    monkeypatch.setattr(run, "ENVIRONMENT", tmp_path)
    monkeypatch.setattr(run, "ROOT", "C:/\u0141ukasz")
    monkeypatch.setattr(sys, "path", list(sys.path))
    run.spell_path_in_ascii()
    site.addsitedir(packages)
    assert (file.read_bytes().isascii(), sys.path[-1]) == (True, "C:/\u0141ukasz")


def test_the_python_that_failed_is_not_the_one_advised():
    assert f"3.{sys.version_info[1]}" not in run.why_it_failed(NO_VERSION).rpartition(". ")[2]
