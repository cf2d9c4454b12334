"""The file format that profiles, weights and checkpoints share: a frozen dataclass in a safetensors file.

Arrays are stored as tensors and the rest as JSON, so loading runs no code.

Field names are part of the format. A field added later needs a default, and one that is renamed keeps its old
name in the file, as the `stored_as` of its metadata.
"""

import json
import struct
import types
import zlib
from collections.abc import Mapping
from dataclasses import Field, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from core.arrays import Floats
from core.errors import InputError
from core.models.decoders import DECODERS, Decoder
from core.models.encoders import ENCODERS, Encoder
from monitor.storage.files import kind_of

MOST_BYTES = 2 << 30  # 2 GiB of arrays in one file
_OVERHEAD = 1.01  # a file is a little larger than its arrays, by its header and its JSON
_LENGTH_BYTES = 8  # a safetensors file begins with the length of its JSON header
# A field declared as one of these may hold any method of the table, so the method's name is stored with its state.
_METHOD_TABLES: dict[Any, Any] = {Encoder: ENCODERS, Decoder: DECODERS}
_PLAIN = bool, int, float, str, type(None)
_STORABLE = "Keep only arrays, numbers and text, or tuple[...], dict[str, ...] and dataclasses of those."
T = TypeVar("T")


def stored_name(field: Field[Any]) -> str:
    """What a dataclass field is called in the file."""
    return str(field.metadata.get("stored_as", field.name))


def _without_none(hint: Any) -> Any:
    """The type X, for the hint X | None. Any other hint stays as it is."""
    if get_origin(hint) in (Union, types.UnionType):
        return next(option for option in get_args(hint) if option is not type(None))
    return hint


def _pack(value: Any, hint: Any, path: str, arrays: dict[int, tuple[str, Floats]]) -> Any:
    """Turn a value of the type `hint` into what JSON can hold, moving its arrays into `arrays`.

    `path` leads from the outermost dataclass to the value, as in `.front.cleaner`. An array is named by its path,
    and stored once however often it occurs: `arrays` holds each name and array under the array's id.
    """
    hint = _without_none(hint)
    if isinstance(value, np.ndarray):
        array_name, _ = arrays.setdefault(id(value), (path.removeprefix("."), value))
        return {"array": array_name}
    if is_dataclass(value):
        hints = get_type_hints(type(value))
        packed = {}
        for field in fields(value):
            name = stored_name(field)
            packed[name] = _pack(getattr(value, field.name), hints[field.name], f"{path}.{name}", arrays)
        if hint in _METHOD_TABLES:
            return {"method": _METHOD_TABLES[hint].name_of(value), "state": packed}
        return packed
    if isinstance(value, tuple):
        return [_pack(item, get_args(hint)[0], f"{path}.{index}", arrays) for index, item in enumerate(value)]
    if isinstance(value, Mapping):
        return {key: _pack(item, get_args(hint)[1], f"{path}.{key}", arrays) for key, item in value.items()}
    plain = value.item() if isinstance(value, np.generic) else value
    if not isinstance(plain, (*_PLAIN, list)):
        raise InputError(f"{path[1:]} is a {type(value).__name__}, which cannot be stored. {_STORABLE}")
    return plain


def check_storable(method: type, name: str) -> None:
    """Raise InputError if a method's fields are declared to hold what a profile cannot. `name` is for the message."""
    try:
        hints = get_type_hints(method)
    except NameError as error:
        raise InputError(f"The {name} cannot be stored, since its fields' types cannot be read: {error}.") from None
    for field in fields(method):
        if not _is_storable(hints[field.name]):
            raise InputError(f"The {name} cannot be stored, because of its field `{field.name}`. {_STORABLE}")


def _is_storable(hint: Any) -> bool:
    hint = _without_none(hint)
    kind = get_origin(hint) or hint
    parts = [part for part in get_args(hint) if part is not Ellipsis]
    if hint in _METHOD_TABLES or hint is Any or not isinstance(kind, type):
        return True
    if is_dataclass(kind):
        hints = get_type_hints(kind)
        return all(_is_storable(hints[field.name]) for field in fields(kind))
    if kind is list:
        return all(part in _PLAIN for part in parts)
    if kind in (tuple, dict, Mapping):
        return bool(parts) and all(map(_is_storable, parts))
    return issubclass(kind, (np.ndarray, np.generic, *_PLAIN))


def _unpack(value: Any, hint: Any, arrays: Mapping[str, Floats]) -> Any:
    """Rebuild a value of the type `hint` from what `_pack` made of it, and the arrays by name."""
    hint = _without_none(hint)
    if value is None:
        return None
    if hint in _METHOD_TABLES:
        hint = _METHOD_TABLES[hint].find(value["method"])
        value = value["state"]
    if isinstance(hint, type) and is_dataclass(hint):
        hints = get_type_hints(hint)
        field_names = {stored_name(field): field.name for field in fields(hint)}
        arguments = {}
        for key, item in value.items():
            name = field_names[key]
            arguments[name] = _unpack(item, hints[name], arrays)
        return hint(**arguments)
    if get_origin(hint) is tuple:
        return tuple(_unpack(item, get_args(hint)[0], arrays) for item in value)
    if get_origin(hint) in (dict, Mapping):
        return {key: _unpack(item, get_args(hint)[1], arrays) for key, item in value.items()}
    return arrays[value["array"]] if isinstance(value, dict) else value


def _checksum(content: str, arrays: Mapping[str, Floats]) -> str:
    """The CRC-32, in hexadecimal, of the JSON and then of the arrays in the order of their names."""
    crc = zlib.crc32(content.encode())
    for name in sorted(arrays):
        array_bytes = arrays[name].reshape(-1).view(np.uint8)
        crc = zlib.crc32(array_bytes.data, crc)
    return f"{crc:08x}"


def dumps(value: Any, kind: str, version: int, **described: object) -> bytes:
    """Turn a dataclass into the bytes of a file of this `kind`: profile, weights or checkpoint.

    `described` is repeated in the header, for other programs to read. Raises InputError if the arrays are too large.
    """
    found: dict[int, tuple[str, Floats]] = {}
    content = json.dumps(_pack(value, type(value), "", found))
    arrays = {name: np.asarray(array, order="C") for name, array in found.values()}
    size = sum(array.nbytes for array in arrays.values())
    if size > MOST_BYTES:
        raise InputError(
            f"The {kind} would take {size >> 20} MB; the limit is {MOST_BYTES >> 20}. Use fewer trials or channels."
        )
    # The content is a tensor and the header stays short, so the format's name is always within the first bytes.
    label = {"format": f"eeg-emotion-monitor {kind}", "version": version, "crc32": _checksum(content, arrays)}
    tensors = arrays | {"content": np.frombuffer(content.encode(), np.uint8)}
    return safetensors.numpy.save(tensors, {"about": json.dumps(label | described)})


def _read_label(data: bytes) -> Any:
    """The format's name, its version and the checksum, from the header of a file."""
    (length,) = struct.unpack("<Q", data[:_LENGTH_BYTES])
    header = json.loads(data[_LENGTH_BYTES : _LENGTH_BYTES + length])
    return json.loads(header["__metadata__"]["about"])


def loads(data: bytes, cls: type[T], kind: str, version: int, name: object) -> T:
    """Rebuild the dataclass `cls` from the bytes of a file, which messages call `name`.

    Raises InputError if the file is of another kind, is newer than `version`, or is damaged.
    """
    try:
        label = _read_label(data)
        if label["format"] != f"eeg-emotion-monitor {kind}":
            raise InputError(f"{name} is not a {kind} file.")
        if label["version"] > version:
            raise InputError(
                f"{name} is from a newer version (format {label['version']}; this one reads up to {version}). "
                "Upgrade to open it."
            )
        arrays = safetensors.numpy.load(data)
        content = arrays.pop("content").tobytes().decode()
        if _checksum(content, arrays) != label["crc32"]:
            raise InputError(f"{name} is damaged: its checksum does not match. Restore a copy, or make it again.")
        result: T = _unpack(json.loads(content), cls, arrays)
    except InputError:  # a ValueError too, but it has its own message
        raise
    except (SafetensorError, struct.error, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Restore a copy, or make it again.") from None
    return result


def read_bytes(path: Path, kind: str) -> bytes:
    """Read a whole file for `loads`. Raises InputError first if it is of another kind, or too large."""
    found = kind_of(path)
    if found != kind:
        instead = "" if found == "other" else f" but a {found} file"
        raise InputError(f"{path} is not a {kind} file{instead}.")
    size = path.stat().st_size
    if size > MOST_BYTES * _OVERHEAD:
        raise InputError(f"{path} has {size >> 20} MB; the limit for a {kind} file is {MOST_BYTES >> 20}.")
    return path.read_bytes()
