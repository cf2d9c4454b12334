"""Frozen dataclasses in a safetensors file: arrays as tensors, the rest as JSON. Loading runs no code.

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
from monitor.storage.kinds import kind_of

MOST_BYTES = 2 << 30
_TABLES: dict[Any, Any] = {Encoder: ENCODERS, Decoder: DECODERS}
T = TypeVar("T")


def stored_name(field: Field[Any]) -> str:
    """What a dataclass field is called in the file."""
    return str(field.metadata.get("stored_as", field.name))


def _plain(hint: Any) -> Any:
    """X, for X | None."""
    if get_origin(hint) in (Union, types.UnionType):
        return next(option for option in get_args(hint) if option is not type(None))
    return hint


def _pack(value: Any, hint: Any, path: str, arrays: dict[int, tuple[str, Floats]]) -> Any:
    """An array is named by its path, and stored once however often it occurs."""
    hint = _plain(hint)
    if isinstance(value, np.ndarray):
        return {"array": arrays.setdefault(id(value), (path[1:], value))[0]}
    if is_dataclass(value):
        hints = get_type_hints(type(value))
        packed = {}
        for field in fields(value):
            name = stored_name(field)
            packed[name] = _pack(getattr(value, field.name), hints[field.name], f"{path}.{name}", arrays)
        return {"method": _TABLES[hint].name_of(value), "state": packed} if hint in _TABLES else packed
    if isinstance(value, tuple):
        return [_pack(item, get_args(hint)[0], f"{path}.{index}", arrays) for index, item in enumerate(value)]
    if isinstance(value, Mapping):
        return {key: _pack(item, get_args(hint)[1], f"{path}.{key}", arrays) for key, item in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any, hint: Any, arrays: Mapping[str, Floats]) -> Any:
    hint = _plain(hint)
    if value is None:
        return None
    if hint in _TABLES:
        hint, value = _TABLES[hint].find(value["method"]), value["state"]
    if isinstance(hint, type) and is_dataclass(hint):
        hints = get_type_hints(hint)
        names = {stored_name(field): field.name for field in fields(hint)}
        return hint(**{names[key]: _unpack(item, hints[names[key]], arrays) for key, item in value.items()})
    if get_origin(hint) is tuple:
        return tuple(_unpack(item, get_args(hint)[0], arrays) for item in value)
    if get_origin(hint) in (dict, Mapping):
        return {key: _unpack(item, get_args(hint)[1], arrays) for key, item in value.items()}
    return arrays[value["array"]] if isinstance(value, dict) else value


def _checksum(content: str, arrays: Mapping[str, Floats]) -> str:
    value = zlib.crc32(content.encode())
    for name in sorted(arrays):
        value = zlib.crc32(arrays[name].reshape(-1).view(np.uint8).data, value)
    return f"{value:08x}"


def dumps(value: Any, kind: str, version: int, **described: object) -> bytes:
    """`described` is repeated in the header, for other programs to read."""
    found: dict[int, tuple[str, Floats]] = {}
    content = json.dumps(_pack(value, type(value), "", found))
    arrays = {name: np.asarray(array, order="C") for name, array in found.values()}
    if (size := sum(array.nbytes for array in arrays.values())) > MOST_BYTES:
        raise InputError(
            f"The {kind} would take {size >> 20} MB; the limit is {MOST_BYTES >> 20}. Use fewer trials or channels."
        )
    # The content is a tensor and the header stays short, so the format's name is always within the first bytes.
    label = {"format": f"eeg-emotion-monitor {kind}", "version": version, "crc32": _checksum(content, arrays)}
    tensors = arrays | {"content": np.frombuffer(content.encode(), np.uint8)}
    return safetensors.numpy.save(tensors, {"about": json.dumps(label | described)})


def loads(data: bytes, cls: type[T], kind: str, version: int, name: object) -> T:
    try:
        (length,) = struct.unpack("<Q", data[:8])
        label = json.loads(json.loads(data[8 : 8 + length])["__metadata__"]["about"])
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
    except InputError:
        raise
    except (SafetensorError, struct.error, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Restore a copy, or make it again.") from None
    return result


def read_bytes(path: Path, kind: str) -> bytes:
    if (found := kind_of(path)) != kind:
        raise InputError(f"{path} is not a {kind} file" + ("." if found == "other" else f" but a {found} file."))
    if (size := path.stat().st_size) > MOST_BYTES * 1.01:
        raise InputError(f"{path} has {size >> 20} MB; the limit for a {kind} file is {MOST_BYTES >> 20}.")
    return path.read_bytes()
