"""The folder FILE.journal, where a running sweep appends its points. Nothing here is collective.

Rewriting the result file for each point would cost quadratic time, and changing HDF5 in place does not survive a kill.
So each group appends to a log of its own, whose entries carry a checksum: one that was cut short is ignored.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import json
import math
import os
import re
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._errors import FileError
from ..._results.orders import ORDER_TABLE
from .record import COLUMNS, Record

# The lengths of the JSON text and of the table of orders, and the checksum of both.
_HEADER = struct.Struct("<III")
_STORED_ORDERS = ORDER_TABLE.newbyteorder("<")
_OWN_NAME = re.compile(r"[0-9a-f]{16}\.(stop|[0-9]+\.(log|claim))")
# A killed process loses nothing that it has written. Syncing is for a node that dies.
_SYNC_SECONDS = 1.0


class Journal:
    """The logs, claims and stop mark of one `run`, beside the result file."""

    def __init__(self, result: Path, run: str) -> None:
        self.folder, self._run = _folder(result), run
        self._offsets: dict[Path, int] = {}
        self._synced = -math.inf

    def begin(self, groups: int) -> None:
        """Make the empty logs, and drop what earlier runs left, which the result file must hold by now."""
        with _writing(self.folder):
            _clear(self.folder)
            for group in range(groups):
                self._log(group).touch()

    def require_visible(self, group: int) -> None:
        try:
            self._log(group).open("rb").close()
        except OSError as error:
            raise FileError(
                f"{self.folder}: not every node sees this folder ({error.strerror}). Put the result file on a shared "
                "file system, or make one group of all ranks with --group-size."
            ) from error

    def append(self, group: int, point: int, record: Record) -> None:
        text = json.dumps({"point": point} | {name: getattr(record, name) for name in COLUMNS}).encode()
        body = text + record.orders.astype(_STORED_ORDERS).tobytes()
        with _writing(self._log(group)), self._log(group).open("ab") as log:
            log.write(_HEADER.pack(len(text), len(body) - len(text), zlib.crc32(body)) + body)
            log.flush()
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(log.fileno())
                self._synced = time.monotonic()

    def new_entries(self) -> Iterator[tuple[int, Record]]:
        """The whole entries that this object has not yet given."""
        for path in sorted(self.folder.glob(f"{self._run}.*.log")):
            try:
                yield from self._read(path)
            except FileNotFoundError:  # The job has just ended.
                continue
            except OSError as error:
                raise FileError(f"{path}: cannot be read: {error.strerror}.") from error

    def claim(self, batch: int) -> bool:
        """True for exactly one of the groups that ask. Exclusive creation needs no answer from a busy rank."""
        with _writing(self.folder):
            try:
                (self.folder / f"{self._run}.{batch}.claim").touch(exist_ok=False)
            except FileExistsError:
                return False
        return True

    def claimed(self) -> set[int]:
        return {int(path.name.split(".")[1]) for path in self.folder.glob(f"{self._run}.*.claim")}

    def request_stop(self) -> None:
        with contextlib.suppress(OSError):  # On a full disk, the other groups stop at their own next write.
            (self.folder / f"{self._run}.stop").touch()

    def stop_requested(self) -> bool:
        return (self.folder / f"{self._run}.stop").exists()

    def discard(self) -> None:
        with _writing(self.folder):
            _clear(self.folder)

    def _log(self, group: int) -> Path:
        return self.folder / f"{self._run}.{group}.log"

    def _read(self, path: Path) -> Iterator[tuple[int, Record]]:
        with path.open("rb") as log:
            size = os.fstat(log.fileno()).st_size
            log.seek(self._offsets.get(path, 0))
            while len(header := log.read(_HEADER.size)) == _HEADER.size:
                text, table, checksum = _HEADER.unpack(header)
                if not 0 < text + table <= size - log.tell() or zlib.crc32(body := log.read(text + table)) != checksum:
                    return
                self._offsets[path] = log.tell()
                values = json.loads(body[:text])
                orders = np.frombuffer(body[text:], _STORED_ORDERS).astype(ORDER_TABLE)
                yield values["point"], Record(**{name: values[name] for name in COLUMNS}, orders=orders)


class Lock:
    """Keeps a second job off the same result file. The system releases it when the holder dies."""

    def __init__(self, result: Path) -> None:
        self._path = _folder(result) / "lock"
        with _writing(self._path.parent):
            self._path.parent.mkdir(exist_ok=True)
            self._file = self._path.open("ab")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error is a file system without locks, such as Lustre mounted without them.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                self._file.close()
                raise FileError(f"{result}: another sweep is writing it. Wait for that, or use another file.") from None

    def release(self) -> None:
        """The folder goes too, unless it still holds points."""
        with contextlib.suppress(OSError):
            self._path.unlink()
        self._file.close()
        with contextlib.suppress(OSError):
            self._path.parent.rmdir()


def _folder(result: Path) -> Path:
    result = result.resolve()
    return result.with_name(f"{result.name}.journal")


def _clear(folder: Path) -> None:
    for path in folder.iterdir():
        if _OWN_NAME.fullmatch(path.name):
            path.unlink()


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror}.") from error
