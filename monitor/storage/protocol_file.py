"""The protocol of a guided calibration: reading one from TOML or from a folder of stimuli, and writing one."""

import json
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from core.calibration.protocol import SHORTEST_SECONDS, CalibrationProtocol, Medium, Stimulus
from core.errors import InputError
from monitor.storage.files import replacing
from monitor.storage.text import describe_mistakes, read_toml

DEFAULT = Path(__file__).parents[1] / "default_protocol.toml"
_MOST_STIMULI = 1000
_REST_SECONDS = 60
_FIXATION_SECONDS = 3
_Length = Annotated[float, Field(ge=SHORTEST_SECONDS, le=1800)]  # seconds of a stimulus or of the rest
_FILE_MEDIA = "image", "audio", "video"  # their content is a path; that of the others is words
_ENDINGS: dict[Medium, str] = {  # by which the files of a folder are known
    "image": "bmp gif heic jpeg jpg png tif tiff webp",
    "audio": "aac aif aiff flac m4a mp3 oga ogg opus wav wma",
    "video": "avi m4v mkv mov mp4 mpeg mpg ogv webm wmv",
}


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
    aim: dict[Literal["arousal", "valence", "dominance", "liking"], Literal["low", "high"]] = {}
    spare: bool = False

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

    rest: _Length = _REST_SECONDS
    fixation: Annotated[float, Field(ge=0, le=60)] = _FIXATION_SECONDS
    seconds: _Length = 30
    shuffle: bool = True
    everyday: bool = True
    stimulus: Annotated[list[_Stimulus], Field(min_length=1, max_length=_MOST_STIMULI)]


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
    aim = {str(name): str(side) for name, side in entry.aim.items()}
    return Stimulus(entry.name or f"stimulus {number}", medium, content, entry.seconds or default_seconds, aim)


def load_protocol(path: Path = DEFAULT, picture_seconds: float = 20) -> CalibrationProtocol:
    """Read a protocol, by default the built-in one of guided recall, or make one of a folder's pictures and clips.

    Raises InputError for a wrong setting, a file that is missing, or two stimuli of one name.
    """
    if path.is_dir():
        return _protocol_of_folder(path, picture_seconds)
    try:
        settings = _Protocol.model_validate(read_toml(path, "a protocol"))
    except ValidationError as error:
        raise InputError(f"{path}: {describe_mistakes(error.errors())}.") from None
    stimuli = [_stimulus(entry, number, settings.seconds, path) for number, entry in enumerate(settings.stimulus, 1)]
    name_counts = Counter(stimulus.name for stimulus in stimuli)
    if repeated := [name for name, count in name_counts.items() if count > 1]:
        raise InputError(f'{path} has more than one stimulus called "{repeated[0]}". Give each its own name.')
    spares = tuple(stimulus for stimulus, entry in zip(stimuli, settings.stimulus, strict=True) if entry.spare)
    shown = tuple(stimulus for stimulus in stimuli if stimulus not in spares)
    if not shown:
        raise InputError(f"{path} has only spare stimuli. Take `spare` off those of the first calibration.")
    return CalibrationProtocol(shown, settings.rest, settings.fixation, settings.shuffle, spares, settings.everyday)


def save_protocol(path: Path, protocol: CalibrationProtocol) -> None:
    """Write a protocol as a file that `load_protocol` reads."""
    # JSON's strings, numbers and booleans are TOML's too.
    as_toml = partial(json.dumps, ensure_ascii=False)
    lines = [f"{key} = {as_toml(getattr(protocol, key))}" for key in ("rest", "fixation", "shuffle", "everyday")]
    for stimulus in (*protocol.stimuli, *protocol.spares):
        values = {"name": stimulus.name, stimulus.medium: stimulus.content, "seconds": stimulus.seconds}
        values |= {f"aim.{name}": side for name, side in stimulus.aim.items()}
        if stimulus in protocol.spares:
            values["spare"] = True
        lines += ["", "[[stimulus]]", *(f"{key} = {as_toml(value)}" for key, value in values.items())]
    with replacing(path) as target:
        target.write_text("\n".join([*lines, ""]), encoding="utf-8")


def _protocol_of_folder(folder: Path, picture_seconds: float) -> CalibrationProtocol:
    """A trial for each picture, sound and video in a folder and below it. Clips play to their end."""
    media = {f".{ending}": medium for medium, endings in _ENDINGS.items() for ending in endings.split()}
    stimuli = []
    for file in sorted(folder.rglob("*")):
        medium = media.get(file.suffix.lower())
        name = file.relative_to(folder).as_posix()
        is_hidden = name.startswith(".") or "/." in name  # such as the twin that macOS leaves beside each file
        if medium and file.is_file() and not is_hidden:
            stimuli.append(Stimulus(name, medium, str(file.absolute()), picture_seconds if medium == "image" else 0))
    if not stimuli:
        raise InputError(f"{folder} has no pictures, sounds or videos, such as .jpg, .mp3 or .mp4 files.")
    if len(stimuli) > _MOST_STIMULI:
        raise InputError(f"{folder} has {len(stimuli)} stimuli, and a protocol takes up to {_MOST_STIMULI}.")
    return CalibrationProtocol(tuple(stimuli), _REST_SECONDS, _FIXATION_SECONDS, shuffle=True, everyday=True)
