"""The user's side of marshalling: any table or array, as the five types of column that R has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysae.engines.r.wire import Vector
from pysae.errors import InputError

# R keeps the smallest 32-bit integer for NA.
_LARGEST_INTEGER = 2**31 - 1
_LARGEST_EXACT_DOUBLE = 2**53
_TEXT = (pa.string(), pa.large_string(), pa.string_view())


def outgoing(value: Any, name: str = "value") -> Any:
    """Prepare a value for `wire.encode`."""
    if value is None:
        return None
    if isinstance(value, Mapping):
        return {key: outgoing(item, key) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [outgoing(item, name) for item in value]
    if isinstance(value, pa.Array | pa.ChunkedArray):
        return Vector(_column(value, name))
    if hasattr(value, "columns"):
        table = _table(value)
        columns = [_column(*pair) for pair in zip(table.columns, table.column_names, strict=True)]
        return pa.Table.from_arrays(columns, table.column_names)
    array = np.asarray(value)
    values = _column(pa.array(array.ravel(order="F")), name)
    return Vector(values, array.shape if array.ndim > 1 else None)


def incoming(value: Any) -> Any:
    """Turn the vectors of a decoded value into NumPy arrays."""
    if isinstance(value, dict):
        return {name: incoming(item) for name, item in value.items()}
    if isinstance(value, list):
        return [incoming(item) for item in value]
    if not isinstance(value, Vector):
        return value
    values = value.values
    if pa.types.is_dictionary(values.type):
        values = values.cast(pa.large_string())
    # A copy: Arrow's buffers are read-only, and NumPy code expects rows to be contiguous.
    return np.array(values.to_numpy().reshape(value.shape or -1, order="F"), order="C")


def _table(source: Any) -> pa.Table:
    if hasattr(source, "iloc"):
        return pa.Table.from_pandas(source, preserve_index=False)
    return pa.table(source)


def _column(values: pa.Array | pa.ChunkedArray, name: str) -> pa.Array:
    """One chunk of bool, int32, float64, large_string, or a dictionary of large_string."""
    kind = values.type
    chunks = [values] if isinstance(values, pa.Array) else values.chunks
    if pa.types.is_dictionary(kind):
        return _categories(pa.chunked_array(chunks, kind), name)
    # Arrow can fail to join a chunk that is an empty slice.
    values = pa.chunked_array([chunk for chunk in chunks if len(chunk)], kind)
    if pa.types.is_integer(kind):
        target = _home_of_integers(values)
    elif pa.types.is_floating(kind):
        target = pa.float64()
    elif pa.types.is_boolean(kind) or pa.types.is_null(kind):
        target = pa.bool_()
    elif kind in _TEXT:
        return _text(values, name)
    else:
        raise InputError(
            f"{name!r} holds {kind}, which cannot be sent to R. Make it numbers or text."
        )
    return values.cast(target).combine_chunks()


def _home_of_integers(values: pa.ChunkedArray) -> pa.DataType:
    """R has no 64-bit integers: those that a double would round go as their digits."""
    largest = max(abs(end or 0) for end in pc.min_max(values).as_py().values())
    if largest <= _LARGEST_INTEGER:
        return pa.int32()
    return pa.float64() if largest <= _LARGEST_EXACT_DOUBLE else pa.large_string()


def _text(values: pa.ChunkedArray, name: str) -> pa.Array:
    if values.type == pa.string_view() and not _can_cast_views():
        text = pa.array(values.to_pylist(), pa.large_string())
    else:
        text = values.cast(pa.large_string()).combine_chunks()
    data = text.buffers()[2]
    # The buffer is quick to search, but may hold bytes that belong to no value.
    suspect = data is not None and not np.frombuffer(data, np.uint8).all()
    if suspect and pc.any(pc.match_substring(text, "\0")).as_py():
        raise InputError(f"{name!r} has text with a NUL character, which R cannot hold. Remove it.")
    return text


def _can_cast_views() -> bool:
    return int(pa.__version__.split(".")[0]) >= 18


def _categories(values: pa.ChunkedArray, name: str) -> pa.DictionaryArray:
    """One dictionary for all chunks, with its unused levels and without a null level."""
    labels = [_column(chunk.dictionary, name).cast(pa.large_string()) for chunk in values.chunks]
    levels = pc.unique(pa.chunked_array(labels, pa.large_string())).drop_null()
    codes = [
        pc.index_in(own, levels).take(chunk.indices)
        for own, chunk in zip(labels, values.chunks, strict=True)
    ]
    return pa.DictionaryArray.from_arrays(
        pa.chunked_array(codes, pa.int32()).combine_chunks(), levels, ordered=values.type.ordered
    )
