"""The manual's `sh` and `python` blocks run, in order, on the files that `examples` writes."""

import re
import shlex
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from tests.support import run, start, unique_name

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
FIRST_PAGE = ROOT / "docs" / "getting-started.md"
PAGES = [FIRST_PAGE, *(page for page in sorted((ROOT / "docs").glob("*.md")) if page != FIRST_PAGE)]


DOCSTRING_EXAMPLES = """
import doctest, monitor
runner = doctest.DocTestRunner()
for name in ["save_profile", *monitor.__all__]:  # the others open the file that the first writes
    text = getattr(monitor, name).__doc__
    runner.run(doctest.DocTestParser().get_doctest(text, {"monitor": monitor, "events": []}, name, None, 0))
    assert ">>>" in text, name
assert not runner.failures
"""


def blocks(language, pages=PAGES):
    return [block for page in pages for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


def commands(stream):
    """Each line as words, with this name for the stream."""
    lines = [shlex.split(line, comments=True) for block in blocks("sh") for line in block.splitlines()]
    return [[stream if word == "amp" else word for word in words] for words in lines if words]


def test_the_terminal_and_python_examples_run_on_the_example_files(monkeypatch):
    monkeypatch.delenv("QT_QPA_PLATFORM")  # without a display, monitoring goes to the terminal and ends by itself
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    background, outputs, printed = [], {}, ""
    stream = unique_name()
    try:
        for program, *arguments in commands(stream):
            if program == "cd":
                monkeypatch.chdir(arguments[0])
            elif program == "emotion-monitor" and arguments[-1] == "&":
                background.append(start(*arguments[:-1]))
            elif program == "emotion-monitor":
                result = run(*arguments)
                assert result.status == 0, (arguments, result.err)
                outputs.setdefault(arguments[0], result.out)
        for block in [*blocks("python"), *blocks("python", [ROOT / "README.md"]), DOCSTRING_EXAMPLES]:
            if '"amp"' in block:
                background.append(start("play", "recording.edf", "--name", stream := unique_name()))
            code = block.replace('"amp"', repr(stream))
            done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
            assert done.returncode == 0, done.stdout + done.stderr
            printed += done.stdout
    finally:
        for process in background:
            process.kill()
            process.communicate()
    assert "not validated" not in outputs["calibrate"]
    assert "Distress raised" in outputs["replay"]
    assert Path("first.pdf").read_bytes().startswith(b"%PDF")

    assert float(re.search(r"^The loop ended at (.*)", printed, re.MULTILINE)[1]) > 4
    assert "distress raised" in printed
    assert float(re.search(r"^fusenet: (.*)", printed, re.MULTILINE)[1]) > 0.6
    assert Path("analysis.png").exists()


def test_every_link_between_pages_leads_to_a_file_and_a_heading():
    for page in [ROOT / "README.md", *PAGES]:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in anchors, (page.name, name, anchor)


def test_examples_are_marked_and_simulated_and_replace_nothing_unasked():
    assert len(run("examples", "new/folder", "--json").lines("written")) == 4
    (recording,) = run("inspect", "new/folder/recording.edf", "--json").lines("recording")
    assert recording["simulated"]
    assert recording["markers"] == {"rest": 1, "trial": 24, "monitoring": 1}

    Path("new/folder/recording.edf").unlink()
    Path("new/folder/rules.toml").write_text("mine")
    assert run("examples", "new/folder").refused("exists already")
    assert not Path("new/folder/recording.edf").exists()
    assert Path("new/folder/rules.toml").read_text() == "mine"
    assert run("examples", "new/folder/rules.toml").refused("is a file")


def test_the_version_is_the_project_s():
    declared = metadata.version("eeg-emotion-monitor")
    assert run("--version").out == f"emotion-monitor {declared}\n"
