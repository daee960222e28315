"""Typed objects to JSON's types and back, arrays included."""

import base64
from functools import cache
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import PlainSerializer, PlainValidator, TypeAdapter, ValidationError

from npa.errors import InputError

T = TypeVar("T")


def packed(values: Any) -> dict[str, Any]:
    """Return an array as its bytes in base64: exact, and a quarter of the size of its digits."""
    array = np.asarray(values)
    dtype = "<f4" if array.dtype == np.float32 else "<f8"
    return {
        "dtype": dtype,
        "shape": list(array.shape),
        "base64": base64.b64encode(array.astype(dtype).tobytes()).decode(),
    }


def unpacked(stored: Any) -> np.ndarray:
    if isinstance(stored, np.ndarray):
        return stored
    if stored["dtype"] not in ("<f4", "<f8"):
        raise ValueError("an array must hold floats")
    return np.frombuffer(base64.b64decode(stored["base64"]), stored["dtype"]).reshape(stored["shape"]).copy()


Array = Annotated[np.ndarray, PlainValidator(unpacked), PlainSerializer(packed)]


def dumped(record: Any) -> dict[str, Any]:
    """Return a dataclass whose fields are plain values, `Array`s or more of its kind."""
    return _adapter(type(record)).dump_python(record, mode="json")


def restored(kind: type[T], stored: Any) -> T:
    """Return the inverse of `dumped`."""
    try:
        return _adapter(kind).validate_python(stored)
    except (ValidationError, KeyError, TypeError) as error:
        raise InputError(f"holds a damaged record ({kind.__name__}). Restore or recreate the file.") from error


_adapter: Any = cache(TypeAdapter)
