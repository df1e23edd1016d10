"""netCDF files with a checksum, handled so that HDF5 never meets a failed write or damage.

HDF5 crashes the process at the first, and can loop for ever at the second. The checksum follows
the end of the HDF5 content, where other programs ignore it and we can test it without HDF5.
"""

import io
import mmap
import os
import re
import zlib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import xarray as xr

from bayesmort._files import replacing

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Where each version of HDF5's superblock gives the length of the content.
_LENGTH_OFFSETS = {0: 40, 1: 44, 2: 28, 3: 28}
_BLOCK = 1 << 20


def write_groups(groups: Mapping[str, xr.Dataset], path: str | os.PathLike[str]) -> None:
    """Write the groups and a checksum, or raise `OSError` and leave `path` as it was."""
    with replacing(path) as partial:
        # On a thread of its own, Ctrl-C cannot strike inside one of HDF5's calls to the file.
        with _PatientFile(partial, "w+") as file, ThreadPoolExecutor(1) as thread:
            failure = thread.submit(_dump, groups, file).exception()
        if failure := file.failure or failure:
            raise failure
        with partial.open("r+b") as written:
            length = _content_length(written)
            written.write(_checksum(written, length))
            written.truncate()


def _dump(groups: Mapping[str, xr.Dataset], file: io.FileIO) -> None:
    """``to_netcdf`` would first take half a second to import Dask, if it is installed."""
    import h5netcdf

    with h5netcdf.File(file, "w") as root:
        for name, dataset in groups.items():
            group = root if name == "/" else root.create_group(name)
            dataset.dump_to_store(xr.backends.H5NetCDFStore(group, mode="w"))


def has_checksum(path: Path) -> bool:
    """Whether the file has a checksum. Raises `ValueError` if that, or its length, is wrong."""
    with path.open("rb") as file:
        length, found = _content_length(file), path.stat().st_size
        if found < length:
            raise ValueError("it is cut short")
        if found > length and _checksum(file, length) != file.read(_BLOCK):
            raise ValueError("its checksum does not match")
        if found == length:
            _check_heaps(file)
    return found > length


def _check_heaps(file: io.BufferedIOBase) -> None:
    """Without a checksum, rule out the damage that hangs HDF5: an entry of no length in a heap.

    A heap of text has a header of 16 bytes, as has each entry, and both end in a length.
    """
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:

        def number(start: int, count: int) -> int:
            return int.from_bytes(content[start : start + count], "little")

        for start in [found.start() for found in re.finditer(b"GCOL\x01\0\0\0", content)]:
            place, end = start + 16, min(start + number(start + 8, 8), len(content))
            while place + 16 <= end:
                length, is_free = number(place + 8, 8), not number(place, 2)
                place += length if is_free else 16 + -(-length // 8) * 8
                if place > end or (is_free and not length):
                    raise ValueError("its text is broken")


def _content_length(file: io.BufferedIOBase) -> int:
    head = file.read(64).ljust(64)
    if not head.startswith(_SIGNATURE) or head[8] not in _LENGTH_OFFSETS:
        raise ValueError("it does not begin as netCDF-4 does")
    return int.from_bytes(head[_LENGTH_OFFSETS[head[8]] :][:8], "little")


def _checksum(file: io.BufferedIOBase, length: int) -> bytes:
    """The line that follows the first `length` bytes. Leaves the file at its place."""
    file.seek(0)
    crc = 0
    for start in range(0, length, _BLOCK):
        crc = zlib.crc32(file.read(min(_BLOCK, length - start)), crc)
    return f"\nbayesmort crc32 {crc:08x}\n".encode()


class _PatientFile(io.FileIO):
    """A file that keeps the first error in writing to itself, so that HDF5 can finish.

    From then on, small writes stay in memory, since HDF5 reads its own bookkeeping back.
    """

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, content: Any) -> int:
        whole, start = memoryview(content).cast("B"), self.tell()
        try:
            while self.failure is None and (done := self.tell() - start) < len(whole):
                super().write(whole[done:])
        except OSError as error:
            self.failure = error
        if self.failure is not None and len(whole) <= _BLOCK:
            self._unwritten.append((start, bytes(whole)))
        self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        wanted, start = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(wanted) or 0
        wanted[count:] = bytes(len(wanted) - count)
        for place, content in self._unwritten:
            first, last = max(start, place), min(start + len(wanted), place + len(content))
            if first < last:
                wanted[first - start : last - start] = content[first - place : last - place]
        return len(wanted)

    def truncate(self, length: int | None = None) -> int:
        try:
            return super().truncate(length)
        except OSError as error:
            self.failure = self.failure or error
            return length or 0
