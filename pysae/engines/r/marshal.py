"""The worker's side of marshalling: Arrow's buffers enter and leave R whole.

This works on buffers, because pyarrow's conversions would load pandas into the worker.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from pysae.engines.r.wire import Vector

_NA_INTEGER = np.iinfo(np.int32).min
# R's NA is the NaN whose low word is 1954.
_NA_PAYLOAD = 1954
_NA_REAL = np.uint64(0x7FF0000000000000 + _NA_PAYLOAD)


class Marshal:
    """Converts between `wire`'s values and R's, given `rpy2.rinterface` and the loaded r/."""

    def __init__(self, rinterface: Any, package: Any) -> None:
        self.r = rinterface
        self.package = package

    def to_r(self, value: Any) -> Any:
        if value is None:
            return self.r.NULL
        if isinstance(value, list):
            return self.r.ListSexpVector([self.to_r(item) for item in value])
        if isinstance(value, dict):
            return self.package["named"](self.to_r(list(value.values())), self._names(value))
        if isinstance(value, Vector):
            vector = self._vector(_whole(value.values))
            if value.shape:
                vector.do_slot_assign("dim", self.r.IntSexpVector(value.shape))
            return vector
        columns = self.to_r([Vector(column) for column in value.columns])
        return self.package["as_table"](columns, self._names(value.column_names))

    def from_r(self, value: Any) -> Any:
        """Read a value that has been through the package's `portable`."""
        types = self.r.RTYPES
        if value.typeof == types.NILSXP:
            return None
        attributes = set(value.list_attrs())
        if value.typeof != types.VECSXP:
            shape = tuple(value.do_slot("dim")) if "dim" in attributes else None
            return Vector(self._array(value, attributes), shape)
        items = [self.from_r(item) for item in value]
        if "names" not in attributes:
            return items
        names = self._text(value.do_slot("names")).to_pylist()
        if "row.names" not in attributes:
            return dict(zip(names, items, strict=True))
        columns = [item.values for item in items]
        fields = [(name, column.type) for name, column in zip(names, columns, strict=True)]
        return pa.Table.from_arrays(columns, schema=pa.schema(fields))

    def _names(self, names: Any) -> Any:
        return self.r.StrSexpVector(list(names))

    def _copy(self, kind: Any, values: np.ndarray) -> Any:
        return kind.from_memoryview(values.data) if len(values) else kind([])

    def _vector(self, array: pa.Array) -> Any:
        r = self.r
        if pa.types.is_dictionary(array.type):
            codes = _filled(array.indices, _values(array.indices, np.int32) + 1, _NA_INTEGER)
            return self.package["as_factor"](
                self._copy(r.IntSexpVector, codes),
                self._vector(array.dictionary),
                r.BoolSexpVector([array.type.ordered]),
            )
        if array.type == pa.float64():
            bits = _filled(array, _values(array, np.uint64), _NA_REAL)
            return self._copy(r.FloatSexpVector, bits.view(np.float64))
        if array.type == pa.int32():
            integers = _filled(array, _values(array, np.int32), _NA_INTEGER)
            return self._copy(r.IntSexpVector, integers)
        if array.type == pa.bool_():
            flags = _filled(array, _bits(array, 1).astype(np.int32), _NA_INTEGER)
            return self._copy(r.BoolSexpVector, flags)
        return self._characters(array)

    def _characters(self, array: pa.Array) -> Any:
        if not len(array):
            return self.r.StrSexpVector([])
        _, offsets, data = array.buffers()
        ends = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
        text = np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]]
        terminated = np.insert(text, ends[1:] - ends[0], 0)
        missing = ~_bits(array, 0) if array.null_count else np.zeros(len(array), bool)
        return self.package["unpack_text"](
            self._copy(self.r.ByteSexpVector, terminated),
            self._copy(self.r.BoolSexpVector, missing.astype(np.int32)),
            self.r.BoolSexpVector([bool(terminated.max() < 128)]),
        )

    def _array(self, vector: Any, attributes: set[str]) -> pa.Array:
        types = self.r.RTYPES
        if vector.typeof == types.STRSXP:
            return self._text(vector)
        if vector.typeof == types.REALSXP:
            numbers = _read(vector, np.float64)
            missing = np.isnan(numbers)
            missing[missing] = numbers[missing].view(np.uint64).astype(np.uint32) == _NA_PAYLOAD
            return _build(pa.float64(), missing, numbers)
        integers = _read(vector, np.int32)
        missing = integers == _NA_INTEGER
        if vector.typeof == types.LGLSXP:
            return _build(pa.bool_(), missing, np.packbits(integers != 0, bitorder="little"))
        if "levels" not in attributes:
            return _build(pa.int32(), missing, integers)
        return pa.DictionaryArray.from_arrays(
            _build(pa.int32(), missing, np.where(missing, np.int32(0), integers - 1)),
            self._text(vector.do_slot("levels")),
            ordered="ordered" in tuple(vector.rclass),
        )

    def _text(self, vector: Any) -> pa.Array:
        raw, missing = self.package["pack_text"](vector)
        terminated = _read(raw, np.uint8)
        stops = np.flatnonzero(terminated == 0)
        offsets = np.concatenate([[0], stops - np.arange(len(stops))]).astype(np.int64)
        text = terminated[terminated != 0]
        return _build(pa.large_string(), _read(missing, np.int32) != 0, offsets, text)


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks else pa.nulls(0, column.type)


def _values(array: pa.Array, dtype: Any) -> np.ndarray:
    return np.frombuffer(array.buffers()[1] or b"", dtype, array.offset + len(array))[
        array.offset :
    ]


def _bits(array: pa.Array, buffer: int) -> np.ndarray:
    packed = np.frombuffer(array.buffers()[buffer] or b"", np.uint8)
    return np.unpackbits(packed, bitorder="little")[array.offset :][: len(array)].view(bool)


def _filled(array: pa.Array, values: np.ndarray, na: Any) -> np.ndarray:
    return np.where(_bits(array, 0), values, values.dtype.type(na)) if array.null_count else values


def _read(vector: Any, dtype: Any) -> np.ndarray:
    """A copy of an R vector's memory, which R is then free to reuse."""
    from rpy2.rinterface_lib.openrlib import ffi

    if not len(vector):
        return np.empty(0, dtype)
    start = vector._R_GET_PTR(vector.__sexp__._cdata)
    return np.frombuffer(ffi.buffer(start, len(vector) * np.dtype(dtype).itemsize), dtype).copy()


def _build(kind: pa.DataType, missing: np.ndarray, *buffers: np.ndarray) -> pa.Array:
    valid = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
    return pa.Array.from_buffers(kind, len(missing), [valid, *map(pa.py_buffer, buffers)])
