# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF recordings, collections and archives, with the spatial extension."""

import posixpath
import re
import tarfile
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ... import checks
from ...errors import NearfarError, NearfarWarning
from ...types import Array, Report
from ..files import input_path, reading
from ..recording import Recording, SigmfOrigin
from ..text import MAX_TEXT_BYTES, decode, parse_json, read_text
from .entry import HEAD_BYTES, Hints
from .lanes import common_length
from .sigmf_captures import CHANNEL_INDEX, Captures, agreed, channel_indices, check_capture_total
from .sigmf_dataset import Bytes, Dataset

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
SUFFIXES = (META, DATA, COLLECTION, ARCHIVE)
NAMES = (*(f"*{suffix}" for suffix in SUFFIXES), f"*{ARCHIVE}.*")  # the last is compressed
_MAX_MEMBERS = 4096  # of an archive


def sigmf_package() -> Any:
    try:
        import sigmf
    except ImportError:
        raise NearfarError(
            "SigMF needs the sigmf package; `nearfar doctor` shows how to get it"
        ) from None
    return sigmf


def sibling(path: Path, suffix: str) -> Path:
    """The file of the same name with another suffix, which may be in either case."""
    cases = (suffix.upper(), suffix) if path.suffix.isupper() else (suffix, suffix.upper())
    options = [path.with_suffix(case) for case in cases]
    return next((option for option in options if option.exists()), options[0])


def _in_any_case(path: Path) -> Path:
    """Metadata keeps the names that files had before a FAT volume or an unpacker changed them."""
    if path.exists() or not path.parent.is_dir():
        return path
    alike = [each for each in path.parent.iterdir() if each.name.lower() == path.name.lower()]
    return alike[0] if len(alike) == 1 else path


def _open_pair(meta: Path, paths: list[Path], metadata: Report | None = None) -> Dataset:
    """Adds the files that it reads to `paths`."""
    with reading(input_path(meta), "SigMF metadata"):
        metadata = parse_json(read_text(meta)) if metadata is None else metadata
        dataset = metadata.get("global", {}).get("core:dataset")
        data = input_path(_in_any_case(meta.with_name(dataset) if dataset else sibling(meta, DATA)))
        paths += [meta, data]
        return Dataset(str(meta), metadata, Bytes(data, 0, data.stat().st_size))


def _stream_metas(collection: Report) -> list[str]:
    streams = collection.get("core:streams", [])
    checks.integer("the number of streams in the collection", len(streams), 1, checks.MAX_ANTENNAS)
    names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    metas = [name if name.lower().endswith(META) else name + META for name in names]
    if len(set(metas)) < len(metas):
        raise NearfarError("the collection lists the same recording for two channels")
    return metas


def _gather(datasets: Iterable[Dataset]) -> list[Dataset]:
    """Stops at a limit before the next metadata is parsed."""
    parts: list[Dataset] = []
    for part in datasets:
        parts.append(part)
        channels = sum(each.channels for each in parts)
        checks.integer("the number of channels", channels, 1, checks.MAX_ANTENNAS)
        check_capture_total(sum(len(each.captures) for each in parts))
    return parts


def _counting_order(name: str) -> list[str]:
    """By base name and then by folder, with ch2 before ch10."""
    pieces = reversed(posixpath.split(name))
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), piece) for piece in pieces]


class _Archive:
    """Members go by their whole path, since folders may repeat a base name."""

    def __init__(self, path: Path, archive: tarfile.TarFile) -> None:
        self._path, self._archive = path, archive
        members = list(islice(archive, _MAX_MEMBERS + 1))
        if len(members) > _MAX_MEMBERS:
            raise NearfarError(f"the archive is over the limit of {_MAX_MEMBERS} members")
        self._members = {
            posixpath.normpath(member.name): member
            for member in members
            # macOS packs a ._ file of attributes beside every file.
            if member.isfile() and not (member.issparse() or "/._" in f"/{member.name}")
        }
        listings = self._ending_in(COLLECTION)
        if len(listings) > 1:
            raise NearfarError(f"the archive has {len(listings)} collections; unpack it, give one")
        self._folder = posixpath.dirname(listings[0]) if listings else ""
        self.collection = self._document(listings[0])["collection"] if listings else {}

    def _ending_in(self, suffix: str) -> list[str]:
        return sorted((n for n in self._members if n.lower().endswith(suffix)), key=_counting_order)

    def _document(self, name: str) -> Report:
        file = self._archive.extractfile(self._members[name])
        if file is None or self._members[name].size > MAX_TEXT_BYTES:
            raise NearfarError(f"{name} in the archive is too large to be metadata")
        return parse_json(decode(file.read()))

    def _find(self, folder: str, name: str) -> str:
        """In that folder, else wherever the name is unique."""
        path = posixpath.normpath(posixpath.join(folder, name))
        if path in self._members:
            return path
        found = [each for each in self._members if each.lower() == path.lower()]
        for tail in (name, posixpath.basename(name)):
            found = found or [
                n for n in self._members if f"/{n}".lower().endswith(f"/{tail.lower()}")
            ]
        if len(found) != 1:
            problem = "has several files that could be" if found else "lacks"
            raise NearfarError(f"the archive {problem} {path}")
        return found[0]

    def datasets(self) -> Iterator[Dataset]:
        metas = self._ending_in(META)
        if not metas:
            raise NearfarError("the archive holds no SigMF recording")
        if self.collection:
            metas = [self._find(self._folder, name) for name in _stream_metas(self.collection)]
        used = set()
        for meta in metas:
            metadata, (folder, base) = self._document(meta), posixpath.split(meta)
            name = metadata.get("global", {}).get("core:dataset") or base[: -len(META)] + DATA
            data = self._members[self._find(folder, name)]
            if data.name in used:
                raise NearfarError(f"two recordings in the archive have only {data.name} for data")
            used.add(data.name)
            yield Dataset(meta, metadata, Bytes(self._path, data.offset_data, data.size))


def _is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if head[257:262] == b"ustar":
        return True
    is_packed = head.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh", b"PK"))
    if is_packed or (path.suffix.lower() not in SUFFIXES and b"{" not in head[:64]):
        raise NearfarError("a compressed SigMF archive cannot be streamed; decompress it first")
    return path.suffix.lower() == ARCHIVE and not head.lstrip().startswith(b"{")


def _datasets(given: list[Path], paths: list[Path]) -> tuple[list[Dataset], Report]:
    named = [sibling(path, META) if path.suffix.lower() == DATA else path for path in given]
    named = [input_path(_in_any_case(path)) for path in named]
    if len({path.resolve() for path in named}) < len(named):
        raise NearfarError("the same recording is given twice; give only its metadata file")
    if len(named) > 1:
        if any(path.suffix.lower() == COLLECTION or _is_archive(path) for path in named):
            raise NearfarError("an archive or a collection holds all the channels; give it alone")
        return _gather(_open_pair(meta, paths) for meta in named), {}
    (path,) = named
    if _is_archive(path):
        with tarfile.open(path, "r:") as file:
            archive = _Archive(path, file)
            return _gather(archive.datasets()), archive.collection
    with reading(path, "SigMF metadata"):
        document = parse_json(read_text(path))
    if "collection" not in document:
        return [_open_pair(path, paths, document)], {}
    metas = [_in_any_case(path.parent / name) for name in _stream_metas(document["collection"])]
    return _gather(_open_pair(meta, paths) for meta in metas), document["collection"]


def _in_channel_order(parts: list[Dataset]) -> list[Dataset]:
    if not (indices := channel_indices(parts)):
        return parts
    if len(set(indices)) < len(indices):
        raise NearfarError(f"{CHANNEL_INDEX} repeats among the recordings: {indices}")
    return [parts[at] for at in np.argsort(indices)]


def _shared_span(parts: list[Dataset]) -> tuple[int, int]:
    """The first absolute index that every channel has, and the number of samples from it."""
    offsets, names = [part.first for part in parts], [Path(part.name).name for part in parts]
    first, stop = max(offsets), min(part.stop for part in parts)
    if len(set(offsets)) == 1:
        return first, common_length([part.stop - first for part in parts], names)
    if stop <= first:
        raise NearfarError(
            f"by their core:offset ({offsets}) these recordings follow one another, and are not "
            "the channels of one array; give one at a time"
        )
    message = f"the channels differ in core:offset ({offsets}); using the {stop - first} samples"
    warnings.warn(f"{message} that all of them hold", NearfarWarning, stacklevel=2)
    return first, stop - first


def open_sigmf(given: list[Path], hints: Hints) -> Recording:
    """One collection or archive, or any number of recordings that together are the channels."""
    paths = list(given)
    parts, collection = _datasets(given, paths)
    parts = _in_channel_order(parts)
    first, samples = _shared_span(parts)
    rate = agreed("the sample rate", [part.settings.get("core:sample_rate") for part in parts])
    if rate is not None and rate < 0:
        raise NearfarError(f"core:sample_rate must be positive, not {rate:g}")
    captures = Captures(parts, collection, first, first + samples, rate)
    edges = np.cumsum([part.channels for part in parts])

    def fetch(start: int, count: int) -> Array:
        block = np.empty((edges[-1], count), np.complex64)
        for part, rows in zip(parts, np.split(block, edges[:-1]), strict=True):
            part.read_into(rows, first + start)
        return block

    return Recording(
        paths,
        int(edges[-1]),
        samples,
        fetch,
        rate,
        next((hz for at, key, hz in captures.events if (at, key) == (0, "rx_freq")), None),
        events=captures.events,
        setups=captures.setups,
        sigmf=SigmfOrigin(parts[0].name, parts[0].metadata, first, any(p.is_real for p in parts)),
    )
