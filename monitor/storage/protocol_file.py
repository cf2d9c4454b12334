"""The protocol of a guided calibration, in TOML."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from core.calibration.protocol import Medium, Protocol, Stimulus
from core.errors import InputError
from monitor.storage.text import describe_mistakes, read_toml

DEFAULT = Path(__file__).parents[1] / "default_protocol.toml"
_Length = Annotated[float, Field(ge=4, le=1800)]
_FILES = "image", "audio", "video"


class _Stimulus(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    name: str = ""
    seconds: _Length | None = None
    text: str = ""
    image: str = ""
    audio: str = ""
    video: str = ""
    elsewhere: str = ""

    @property
    def media(self) -> list[Medium]:
        return [medium for medium in get_args(Medium) if getattr(self, medium)]

    @model_validator(mode="after")
    def _has_one_medium(self) -> Self:
        if len(self.media) != 1:
            raise ValueError(f"it needs exactly one of {', '.join(get_args(Medium))}")
        return self


class _Protocol(BaseModel):
    model_config = ConfigDict(extra="forbid")

    rest: _Length = 60
    fixation: Annotated[float, Field(ge=0, le=60)] = 3
    seconds: _Length = 30
    shuffle: bool = True
    stimulus: Annotated[list[_Stimulus], Field(min_length=1, max_length=1000)]


def load_protocol(path: Path = DEFAULT) -> Protocol:
    try:
        found = _Protocol.model_validate(read_toml(path, "a protocol"))
    except ValidationError as error:
        raise InputError(f"{path}: {describe_mistakes(error.errors())}.") from None
    stimuli = []
    for number, entry in enumerate(found.stimulus, 1):
        (medium,) = entry.media
        content = getattr(entry, medium)
        if medium in _FILES:
            content = str((path.parent / content.replace("\\", "/")).absolute())
            if not Path(content).is_file():
                raise InputError(
                    f"{path}, stimulus {number}: {content} does not exist. Paths are relative to the protocol."
                )
        stimuli.append(Stimulus(entry.name or f"stimulus {number}", medium, content, entry.seconds or found.seconds))
    if twice := [name for name, count in Counter(stimulus.name for stimulus in stimuli).items() if count > 1]:
        raise InputError(f'{path} has more than one stimulus called "{twice[0]}". Give each its own name.')
    return Protocol(tuple(stimuli), found.rest, found.fixation, found.shuffle)
