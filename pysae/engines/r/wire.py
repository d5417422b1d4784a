"""Messages between Python and the R worker: a JSON outline, and Arrow IPC for each leaf."""

import json
import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

_LENGTH = struct.Struct("<Q")


@dataclass(frozen=True)
class Vector:
    """An R vector or, with a `shape`, an array whose first index runs fastest."""

    values: pa.Array | pa.ChunkedArray
    shape: tuple[int, ...] | None = None


def encode(header: dict[str, Any], value: Any) -> Iterator[bytes | memoryview]:
    """The bytes of a header and a value: None, a `Vector`, a table, or lists and dicts of them."""
    tables: list[pa.Table] = []
    outline = _outline(value, tables)
    frames: list[Any] = [json.dumps([header, outline, len(tables)]).encode()]
    for table in tables:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(table)
        frames.append(memoryview(sink.getvalue()))
    for frame in frames:
        yield _LENGTH.pack(len(frame))
        yield frame


def decode(fill: Callable[[memoryview], None]) -> tuple[dict[str, Any], Any]:
    """Read one message. `fill` fills a buffer with the next bytes."""

    def read(size: int) -> pa.Buffer:
        buffer = pa.allocate_buffer(size)
        fill(memoryview(buffer))
        return buffer

    def frame() -> pa.Buffer:
        return read(_LENGTH.unpack(read(_LENGTH.size))[0])

    header, outline, number = json.loads(frame().to_pybytes())
    tables = [pa.ipc.open_stream(frame()).read_all() for _ in range(number)]
    return header, _value(outline, tables)


def _outline(value: Any, tables: list[pa.Table]) -> Any:
    if value is None:
        return None
    if isinstance(value, Mapping):
        return ["dict", {name: _outline(item, tables) for name, item in value.items()}]
    if isinstance(value, list):
        return ["list", [_outline(item, tables) for item in value]]
    if isinstance(value, Vector):
        column = pa.schema([("values", value.values.type)])
        tables.append(pa.Table.from_arrays([value.values], schema=column))
        return ["vector", [len(tables) - 1, value.shape]]
    tables.append(value)
    return ["table", len(tables) - 1]


def _value(outline: Any, tables: list[pa.Table]) -> Any:
    match outline:
        case ["dict", items]:
            return {name: _value(item, tables) for name, item in items.items()}
        case ["list", items]:
            return [_value(item, tables) for item in items]
        case ["vector", [position, shape]]:
            return Vector(tables[position].column(0), shape and tuple(shape))
        case ["table", position]:
            return tables[position]
    return None
