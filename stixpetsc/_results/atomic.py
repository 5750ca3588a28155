"""Writes a file whole or not at all, and never over another by accident. Nothing here is collective."""

from __future__ import annotations

import errno
import fcntl
import os
import re
import secrets
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._errors import FileError

PathLike = str | os.PathLike[str]

# Where the file system has no locks, a partial file counts as abandoned after this long without a write.
_ABANDONED_SECONDS = 3600


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield an empty file beside `path`, with its suffix, which becomes `path` if the body succeeds.

    A symbolic link is followed and kept. Any OSError becomes a FileError. The file is locked, so write HDF5 through
    `storage.create_file`.
    """
    with _explained(path):
        target = _target(path, overwrite)
        with _partial_file(target) as (partial, descriptor):
            yield partial
            os.fsync(descriptor)
            _publish(partial, _target(path, overwrite), overwrite)


def check_writable(path: PathLike, *, overwrite: bool = False) -> None:
    """Raise the FileError that `atomic_write` would, by trying a small write. Leaves nothing behind."""
    with _explained(path), _partial_file(_target(path, overwrite)) as (_, descriptor):
        os.write(descriptor, b"\0")


def same_file(first: PathLike, second: PathLike) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    return os.path.realpath(first) == os.path.realpath(second)


def _target(path: PathLike, overwrite: bool) -> Path:
    target = Path(os.path.realpath(path))
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        return target
    if not stat.S_ISREG(mode):
        raise FileError(f"Cannot write {path}: it is {'a folder' if stat.S_ISDIR(mode) else 'not a regular file'}.")
    if not overwrite:
        raise FileExistsError(errno.EEXIST, "File exists")
    if not os.access(target, os.W_OK):  # A rename would ignore the protection.
        raise FileError(f"Cannot write {path}: it is read-only.")
    return target


@contextmanager
def _partial_file(target: Path) -> Iterator[tuple[Path, int]]:
    # The name is cut to stay within the file system's limit, and the checksum tells cut names apart.
    prefix = f".{target.name[:40]}.{zlib.crc32(os.fsencode(target.name)):08x}.partial-"
    _remove_abandoned(target.parent, prefix)
    partial = target.with_name(prefix + secrets.token_hex(4) + target.suffix[:12])
    descriptor = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield partial, descriptor
    finally:
        os.close(descriptor)
        with suppress(OSError):
            partial.unlink()


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """Delete what killed writers of the same target left. A live writer holds a lock on its file."""
    with suppress(OSError):
        for path in folder.iterdir():
            if re.match(re.escape(prefix) + "[0-9a-f]{8}", path.name):
                with suppress(OSError):
                    _remove_if_unlocked(path)


def _remove_if_unlocked(path: Path) -> None:
    with path.open("r+b") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if isinstance(error, BlockingIOError) or time.time() - path.stat().st_mtime < _ABANDONED_SECONDS:
                return
        path.unlink()


def _publish(partial: Path, target: Path, overwrite: bool) -> None:
    if overwrite:
        with suppress(OSError):
            partial.chmod(stat.S_IMODE(target.stat().st_mode))
        partial.replace(target)
    else:
        try:
            os.link(partial, target)  # Unlike a rename, this fails if the target has just appeared.
        except FileExistsError:
            raise
        except OSError:  # The file system has no hard links.
            partial.rename(target)
    with suppress(OSError):  # Makes the new name survive a power cut, where the file system allows it.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except FileExistsError as error:
        raise FileError(
            f"{path} exists already. Choose another name, or replace it with --overwrite (overwrite=True in Python)."
        ) from error
    except OSError as error:
        folder = Path(os.path.realpath(path)).parent
        causes: dict[int | None, str] = {
            errno.ENOTDIR: f"a file is in the way of the folder {folder}",
            errno.EACCES: f"no permission to write in {folder}",
            errno.ENOSPC: "the disk is full",
            errno.EDQUOT: "the disk quota is used up",
            errno.EFBIG: "it would pass the limit on file size (ulimit -f)",
        }
        if error.errno == errno.ENOENT and not folder.exists():
            causes[errno.ENOENT] = f"the folder {folder} does not exist"
        raise FileError(f"Cannot write {path}: {causes.get(error.errno, error.strerror or error)}.") from error
