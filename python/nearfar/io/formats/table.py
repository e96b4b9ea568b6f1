# SPDX-License-Identifier: GPL-3.0-or-later
"""The recording formats. The reader and the command line's help follow this table."""

import re
from pathlib import Path

from ...errors import NearfarError, warn
from . import file_meta, hdf5, heimdall, mat, npy, octave, raw, sigmf, text_table, wav
from .entry import HEAD_BYTES, Format
from .matrix import opener

_ARRAY = ("channel_axis", "sample_axis", "iq")
_NAMED = (*_ARRAY, "variable")

FORMATS = {
    "sigmf": Format(
        "SigMF",
        sigmf.open_sigmf,
        names=sigmf.NAMES,
        file_per_channel=True,
        implied_suffixes=sigmf.SUFFIXES,
    ),
    "npy": Format(".npy", opener(npy.npy_array), ("*.npy",), npy.is_npy, True, _ARRAY),
    "npz": Format(".npz", opener(npy.npz_arrays), ("*.npz",), npy.is_npz, True, _NAMED),
    "hdf5": Format(
        "HDF5", opener(hdf5.hdf5_arrays), ("*.h5", "*.hdf5"), hdf5.is_hdf5, True, _NAMED
    ),
    "mat": Format(".mat", opener(mat.mat_arrays), ("*.mat",), mat.is_mat, True, _NAMED),
    "wav": Format("WAV", wav.open_wav, ("*.wav",), wav.is_wav, True, ("iq",)),
    "heimdall": Format(
        "Heimdall frames", heimdall.open_heimdall, has_content=heimdall.has_sync_word
    ),
    "file_meta": Format(
        "File Meta Sink",
        file_meta.open_file_meta,
        (),
        file_meta.is_file_meta,
        True,
        ("sample_format", "iq"),
    ),
    "octave": Format(
        "Octave text", opener(octave.octave_arrays), (), octave.is_octave, True, _NAMED
    ),
    "text": Format(
        "text or CSV",
        opener(text_table.text_array),
        ("*.txt", "*.csv", "*.tsv"),
        text_table.is_text_table,
        True,
        _ARRAY,
    ),
    "raw": Format("raw I/Q", raw.open_raw, file_per_channel=True, hints=("sample_format",)),
}

# How files begin that would otherwise be played as raw samples.
_UNREADABLE = {
    rb"\x1f\x8b\x08[\0\x08]|\xfd7zXZ\0|\x28\xb5\x2f\xfd|BZh\d1AY|7z\xbc\xaf": (
        "compressed; decompress it first"
    ),
    rb".{257}ustar": "a tar archive; unpack it, or if it is SigMF, name it .sigmf",
    rb'\s*\{.*"core:': "SigMF metadata; name it .sigmf-meta or .sigmf-collection",
    rb"fLaC|OggS\0|riff\x2e\x91": "FLAC, Ogg or Wave64 audio; convert it to WAV",
    rb"Octave-1-[LB]": "in Octave's binary format; save it with -v7 or -text",
    rb"\x80[\x04\x05]\x95...\0{5}|\x80[\x02\x03]cnumpy": "a pickle, which is never read",
}


def format_of(path: Path, is_said_to_be_raw: bool = False) -> Format:
    """The first format that knows the content, else the first that knows the name, else raw."""
    if FORMATS["sigmf"].has_name(path) and path.suffix.lower() == ".sigmf-data":
        return FORMATS["sigmf"]  # its metadata says what it holds
    if file_meta.detached_header(path):
        return FORMATS["file_meta"]
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    for entry in FORMATS.values():
        if entry.has_content and entry.has_content(head):
            return entry
    named = next((entry for entry in FORMATS.values() if entry.has_name(path)), FORMATS["raw"])
    if named is not FORMATS["sigmf"]:
        for start, what in _UNREADABLE.items():
            if re.match(start, head, re.S):
                raise NearfarError(f"{path} is {what}")
    # -v4 .mat files have no signature to be missed.
    if is_said_to_be_raw and named.has_content and named is not FORMATS["mat"]:
        warn(f"--format contradicts the name of {path}, which says {named.label}; read as raw I/Q")
        return FORMATS["raw"]
    return named
