# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening inputs with clear errors, and writing outputs atomically."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import NearfarError

STANDARD_OUTPUT = "standard output"


class WriteError(OSError):
    """The system's own error names no file, or only our temporary one."""

    def __str__(self) -> str:
        is_full = self.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "; free some space, or write to another disk" * is_full
        return f"cannot write {self.filename}: {self.strerror}{remedy}"


def as_path(name: Any) -> Path:
    if not isinstance(name, str | os.PathLike) or not str(name).strip() or "\0" in str(name):
        raise NearfarError(f"expected a file name, not {name!r}")
    return Path(name).expanduser()


def input_path(name: Any) -> Path:
    path = as_path(name)
    if path.is_dir():
        raise NearfarError(f"{path} is a folder, not a file")
    if not path.exists():
        raise NearfarError(f"{path}: no such file")
    if not path.is_file() or not os.access(path, os.R_OK):
        raise NearfarError(f"{path} is not a regular file that can be read")
    if not path.stat().st_size:
        raise NearfarError(f"{path} is empty")
    return path


def output_path(name: Any, inputs: Iterable[Any] = ()) -> Path:
    """Refuses before any work is done, not after."""
    path = as_path(name)
    if path.exists() and not path.is_file():
        raise NearfarError(f"cannot write {path}: it exists and is not a regular file")
    if not path.parent.is_dir():
        raise NearfarError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise NearfarError(f"cannot write {path}: no permission to write in {path.parent}")
    for source in inputs:
        if source and path.exists() and os.path.exists(source) and path.samefile(source):
            raise NearfarError(f"refusing to write over the input {source}; choose another name")
    return path


def partial_name(path: Path) -> Path:
    """In the same folder, so that renaming is atomic."""
    return path.with_name(f".{path.name[:200]}.{secrets.token_hex(4)}.partial")


@contextmanager
def writing_to(name: Path | str) -> Iterator[None]:
    try:
        yield
    except (WriteError, BrokenPipeError):
        raise
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(name)) from error


@contextmanager
def replacing(name: Any) -> Iterator[Path]:
    """Yields a temporary path, which becomes the named file only if the block succeeds."""
    path = output_path(name)
    partial = partial_name(path)
    try:
        with writing_to(path):
            yield partial
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(name: Any, text: str) -> None:
    with replacing(name) as partial:
        partial.write_text(text, encoding="utf-8")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Names the file in our errors, and explains whatever a third-party parser raises."""
    try:
        yield
    except NearfarError as error:
        if str(path) in str(error):
            raise
        raise NearfarError(f"{path}: {error}") from None
    except Exception as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
        raise NearfarError(f"{path} is damaged or is not {kind} ({cause})") from error
