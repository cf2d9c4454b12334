"""Reading a pickle that holds a dictionary of numeric arrays, and refusing any other.

Even NumPy's own classes are never called: stand-ins note what the pickle says, and the arrays are made from that.
"""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import InputError

_NUMPY_NAMES = "ndarray", "dtype", "_reconstruct", "_frombuffer"  # all that a pickled array asks of NumPy
_NUMERIC_TYPES = "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"


def read_arrays(path: Path) -> dict[str, Floats]:
    """Read a pickled dictionary of numeric arrays without running code from it. Raises InputError for any other."""
    try:
        with path.open("rb") as file:
            stand_ins = _Unpickler(file, encoding="latin1").load()
        return {str(name): _array(stand_in) for name, stand_in in stand_ins.items()}
    except Exception as error:  # noqa: BLE001  (a damaged pickle raises every kind)
        raise InputError(
            f"{path} is not a whole pickle of numeric arrays and nothing else, so it is not opened: {error}."
        ) from None


class _Noted:
    """Stands in for an array or a dtype, and only notes the arguments and the state that the pickle gives it."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments: tuple[Any, ...] = arguments
        self.state: tuple[Any, ...] = ()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.state = state


def _latin(text: str | bytes | bytearray, _encoding: str = "") -> bytes | bytearray:
    """The bytes that an old pickle holds as Latin-1 text. It also stands in for `_codecs.encode`."""
    return text.encode("latin1") if isinstance(text, str) else text


class _Unpickler(pickle.Unpickler):
    """Gives a pickle stand-ins for what arrays are made of, and refuses it everything else."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("_codecs", "encode"):
            return _latin
        if module.split(".")[0] == "numpy" and name in _NUMPY_NAMES:
            return _Noted
        raise pickle.UnpicklingError(f"it asks for {module}.{name}")


def _array(noted: object) -> Floats:
    """Make the array that a stand-in describes."""
    if not isinstance(noted, _Noted):
        raise pickle.UnpicklingError(f"it holds a {type(noted).__name__}")
    if noted.state:  # `_reconstruct`, whose array is filled in afterwards
        _, shape, dtype, is_fortran, data = noted.state
    else:  # `_frombuffer`, from protocol 5 on
        data, dtype, shape, order = noted.arguments
        is_fortran = order == "F"
    type_code = dtype.arguments[0]
    if type_code not in _NUMERIC_TYPES:
        raise pickle.UnpicklingError("it holds an array that is not of numbers")
    byte_order = dtype.state[1]
    flat = np.frombuffer(_latin(data), byte_order + type_code)
    return flat.reshape(shape, order="F" if is_fortran else "C")
