"""Reading a pickle that holds a dictionary of numeric arrays, and refusing any other.

Even NumPy's own classes are never called: stand-ins note what the pickle says, and the arrays are made from that.
"""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import InputError


class _Noted:
    def __init__(self, *arguments: Any) -> None:
        self.arguments: tuple[Any, ...] = arguments
        self.state: tuple[Any, ...] = ()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.state = state


def _latin(text: str | bytes | bytearray, _encoding: str = "") -> bytes | bytearray:
    return text.encode("latin1") if isinstance(text, str) else text


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("_codecs", "encode"):
            return _latin
        if module.split(".")[0] == "numpy" and name in ("ndarray", "dtype", "_reconstruct", "_frombuffer"):
            return _Noted
        raise pickle.UnpicklingError(f"it asks for {module}.{name}")


def _array(noted: object) -> Floats:
    if not isinstance(noted, _Noted):
        raise pickle.UnpicklingError(f"it holds a {type(noted).__name__}")
    if noted.state:
        _, shape, kind, is_fortran, data = noted.state
    else:
        data, kind, shape, order = noted.arguments
        is_fortran = order == "F"
    if kind.arguments[0] not in ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"):
        raise pickle.UnpicklingError("it holds an array that is not of numbers")
    return np.frombuffer(_latin(data), kind.state[1] + kind.arguments[0]).reshape(
        shape, order="F" if is_fortran else "C"
    )


def read_arrays(path: Path) -> dict[str, Floats]:
    try:
        with path.open("rb") as file:
            return {str(name): _array(value) for name, value in _Unpickler(file, encoding="latin1").load().items()}
    except Exception as error:  # noqa: BLE001  (a damaged pickle raises every kind)
        raise InputError(
            f"{path} is not a whole pickle of numeric arrays and nothing else, so it is not opened: {error}."
        ) from None
