"""A stream of a compound file ([MS-CFB]), the container of an xls workbook."""

import struct
from collections.abc import Sequence

import numpy as np

COMPOUND = b"\xd0\xcf\x11\xe0"
_LAST_SECTOR = 0xFFFFFFFA  # Higher numbers are marks, such as the end of a chain.
_ENTRY_BYTES, _MINI_SECTOR_BYTES, _MINI_STREAM_BELOW = 128, 64, 4096


def read_stream(data: bytes, names: Sequence[str]) -> bytes | None:
    """The first of the named streams that the file has."""
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    directory_start, _, _, mini_table_start, _, more_tables = struct.unpack_from("<6I", data, 48)
    sectors = memoryview(data)[size:]
    most = len(data) // size
    table_sectors = _numbers(data[76:512])
    while more_tables < _LAST_SECTOR and len(table_sectors) <= most + 109:
        *further, more_tables = _numbers(sectors[more_tables * size :][:size])
        table_sectors += further
    used = [sector for sector in table_sectors if sector < _LAST_SECTOR]
    if size not in (512, 4096) or more_tables < _LAST_SECTOR or len(used) > most:
        raise ValueError("its table of sectors is damaged")
    table = _numbers(b"".join(sectors[sector * size :][:size] for sector in used))
    directory = _chain(sectors, size, table, directory_start)
    entries: dict[str, tuple[int, int]] = {}
    for offset in range(0, len(directory), _ENTRY_BYTES):
        name = directory[offset : offset + 64].decode("utf-16-le", "replace").partition("\0")[0]
        entries.setdefault(name, struct.unpack_from("<2I", directory, offset + 116))
    start, length = next((entries[name] for name in names if name in entries), (None, 0))
    if start is None:
        return None
    if length >= _MINI_STREAM_BELOW:
        return _chain(sectors, size, table, start)[:length]
    mini_sectors = memoryview(_chain(sectors, size, table, struct.unpack_from("<I", directory, 116)[0]))
    mini_table = _numbers(_chain(sectors, size, table, mini_table_start))
    return _chain(mini_sectors, _MINI_SECTOR_BYTES, mini_table, start)[:length]


def _numbers(data: bytes | memoryview) -> list[int]:
    return np.frombuffer(data, "<u4").tolist()


def _chain(sectors: memoryview, size: int, following: list[int], sector: int) -> bytes:
    pieces = []
    while sector < _LAST_SECTOR:
        if len(pieces) * size > len(sectors):
            raise ValueError("its sectors run in a circle")
        pieces.append(sectors[sector * size :][:size])
        sector = following[sector]
    return b"".join(pieces)
