"""What a program could use of `monitor.__all__` in any release, it can still use.

`released_api/VERSION.json` is what `describe` gave for that release: `python tests/monitor/test_released_api.py` prints
it. Never change one. A new release gets a file of its own.
"""

import inspect
import json
from dataclasses import fields, is_dataclass
from importlib import metadata
from pathlib import Path

import pytest

import monitor

RELEASES = sorted(Path(__file__).with_name("released_api").glob("*.json"))


def arguments(function):
    """Each argument's name, with `*` before one that must be named, and its default if it has one."""
    described = []
    for each in inspect.signature(function).parameters.values():
        default = "" if each.default is each.empty else f"={each.default!r}"
        described.append("*" * (each.kind == each.KEYWORD_ONLY) + each.name + default)
    return " ".join(described)


def describe():
    """By name, the arguments of each public function and method, and the fields of each event."""
    api = {}
    for name in monitor.__all__:
        member = getattr(monitor, name)
        if is_dataclass(member):
            api[name] = ""
            api |= {f"{name}.{field.name}": "" for field in fields(member)}
        elif inspect.isclass(member):
            api[name] = "" if issubclass(member, Exception) else arguments(member)
            methods = {key: value for key, value in vars(member).items() if inspect.isfunction(value) and key[0] != "_"}
            api |= {f"{name}.{key}": arguments(method) for key, method in methods.items() if "request" not in key}
        else:
            api[name] = arguments(member)
    return api


def takes_the_same_calls(old, new):
    """Whether the old arguments keep their places and names, and none is newly needed."""

    def keeps(before, now):
        return now is not None and ("=" not in before or "=" in now)

    old, new = ({each.lstrip("*").split("=")[0]: each for each in text.split()} for text in (old, new))
    old_places, new_places = ([name for name, each in some.items() if each[0] != "*"] for some in (old, new))
    are_kept = all(keeps(each, new.get(name)) for name, each in old.items())
    are_optional = all("=" in each for name, each in new.items() if name not in old)
    return are_kept and are_optional and new_places[: len(old_places)] == old_places


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_field_and_argument_is_still_there(release):
    now = describe()
    released = json.loads(release.read_text())
    assert [name for name, old in released.items() if name not in now or not takes_the_same_calls(old, now[name])] == []


@pytest.mark.parametrize("new", ["b=1 a", "a", "a b", "a b=1 c", "a *b=1", "x b=1"])
def test_a_break_of_the_arguments_would_be_noticed(new):
    assert (takes_the_same_calls("a b=1", "a=0 b=1 *c=2"), takes_the_same_calls("a b=1", new)) == (True, False)


def test_the_version_is_the_package_s_and_no_earlier_than_any_release():
    assert monitor.__version__ == metadata.version("eeg-emotion-monitor") >= RELEASES[-1].stem


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
