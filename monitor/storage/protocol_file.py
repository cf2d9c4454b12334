"""Reading the protocol of a guided calibration from a TOML file."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from core.calibration.protocol import CalibrationProtocol, Medium, Stimulus
from core.errors import InputError
from monitor.storage.text import describe_mistakes, read_toml

DEFAULT = Path(__file__).parents[1] / "default_protocol.toml"
_Length = Annotated[float, Field(ge=4, le=1800)]  # seconds of a stimulus or of the rest
_FILE_MEDIA = "image", "audio", "video"  # their content is a path; that of the others is words


class _Stimulus(BaseModel):
    """What one [[stimulus]] table may hold."""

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
        """The media that the table fills in."""
        return [medium for medium in get_args(Medium) if getattr(self, medium)]

    @model_validator(mode="after")
    def _has_one_medium(self) -> Self:
        if len(self.media) != 1:
            raise ValueError(f"it needs exactly one of {', '.join(get_args(Medium))}")
        return self


class _Protocol(BaseModel):
    """What the file may hold. Lengths are in seconds; `seconds` is for the stimuli that give none."""

    model_config = ConfigDict(extra="forbid")

    rest: _Length = 60
    fixation: Annotated[float, Field(ge=0, le=60)] = 3
    seconds: _Length = 30
    shuffle: bool = True
    stimulus: Annotated[list[_Stimulus], Field(min_length=1, max_length=1000)]


def _stimulus(entry: _Stimulus, number: int, default_seconds: float, protocol_path: Path) -> Stimulus:
    """Complete a [[stimulus]] table with its name, its length and the absolute path of its file."""
    (medium,) = entry.media
    content = getattr(entry, medium)
    if medium in _FILE_MEDIA:
        file = protocol_path.parent / content.replace("\\", "/")
        content = str(file.absolute())
        if not Path(content).is_file():
            raise InputError(
                f"{protocol_path}, stimulus {number}: {content} does not exist. Paths are relative to the protocol."
            )
    return Stimulus(entry.name or f"stimulus {number}", medium, content, entry.seconds or default_seconds)


def load_protocol(path: Path = DEFAULT) -> CalibrationProtocol:
    """Read a protocol, by default the built-in one of guided recall.

    Raises InputError for a wrong setting, a file that is missing, or two stimuli of one name.
    """
    try:
        settings = _Protocol.model_validate(read_toml(path, "a protocol"))
    except ValidationError as error:
        raise InputError(f"{path}: {describe_mistakes(error.errors())}.") from None
    stimuli = [_stimulus(entry, number, settings.seconds, path) for number, entry in enumerate(settings.stimulus, 1)]
    name_counts = Counter(stimulus.name for stimulus in stimuli)
    if repeated := [name for name, count in name_counts.items() if count > 1]:
        raise InputError(f'{path} has more than one stimulus called "{repeated[0]}". Give each its own name.')
    return CalibrationProtocol(tuple(stimuli), settings.rest, settings.fixation, settings.shuffle)
