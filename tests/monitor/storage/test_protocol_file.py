from pathlib import Path

import pytest

from monitor import InputError
from monitor.storage.protocol_file import load_protocol
from monitor.storage.rules_file import load_rules

EXAMPLES = Path(__file__).parents[3] / "monitor" / "demo"


def loaded(text, encoding="utf-8"):
    Path("p.toml").write_text(text, encoding)
    return load_protocol(Path("p.toml"))


def test_the_default_needs_no_media_and_the_examples_load():
    assert [stimulus.medium for stimulus in load_protocol().stimuli] == ["text"] * 16
    assert [(s.medium, s.seconds) for s in load_protocol(EXAMPLES / "protocol.toml").stimuli] == [
        ("text", 30),
        ("elsewhere", 60),
    ]
    assert load_rules(EXAMPLES / "rules.toml")[-2].name == "boredom"


def test_western_text_is_read_in_its_code_page_and_other_code_pages_are_refused():
    assert loaded('[[stimulus]]\ntext = "Gr\u00fc\u00dfe"', "cp1252").stimuli[0].content == "Gr\u00fc\u00dfe"
    with pytest.raises(InputError, match="UTF-8"):
        loaded('[[stimulus]]\ntext = "\u041f\u043e\u043a\u043e\u0439"', "cp1251")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rest = 60", '"stimulus" is missing'),
        ('[[stimulus]]\ntext = "a"\nimage = "b"', "stimulus.1: it needs exactly one"),
        ('[[stimulus]]\nvideo = "absent.mp4"', "absent.mp4 does not exist"),
        ('[[stimulus]]\ntext = "a"\nseconds = 1', "seconds is 1"),
        ('[[stimulus]]\nname = "a"\ntext = "a"\n' * 2, "more than one"),
    ],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        loaded(text)
