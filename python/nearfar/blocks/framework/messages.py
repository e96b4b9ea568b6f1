# SPDX-License-Identifier: GPL-3.0-or-later
"""Messages are PMT dictionaries. A matrix travels as a vector of its rows, in double precision."""

from typing import Any

import numpy as np
import pmt

from ...errors import NearfarError
from ...types import Array, Report

WEIGHTS_TAG, STATE_TAG, PROBE_TAG = "nearfar_weights", "nearfar_state", "nearfar_probe"
_VECTOR_MAKERS = {"c": pmt.init_c64vector, "f": pmt.init_f64vector, "i": pmt.init_s32vector}


def to_pmt(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.ndim == 1:
            return _VECTOR_MAKERS[value.dtype.kind](len(value), value.tolist())
        rows = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, row in enumerate(value):
            pmt.vector_set(rows, index, to_pmt(row))
        return rows
    if isinstance(value, dict):
        fields = pmt.make_dict()
        for key, entry in value.items():
            if entry is not None:
                fields = pmt.dict_add(fields, pmt.intern(key), to_pmt(entry))
        return fields
    if isinstance(value, list) and value and isinstance(value[0], dict):
        entries = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, entry in enumerate(value):
            pmt.vector_set(entries, index, to_pmt(entry))
        return entries
    if isinstance(value, tuple):  # a time, as UHD tags it
        return pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
    if isinstance(value, int) and not isinstance(value, bool):
        return pmt.from_long(value)
    return pmt.to_pmt(value)


def fields_of(message: Any, default_key: str) -> Report:
    """Also takes the (key . value) pair of Qt's controls, and a bare value as `default_key`."""
    try:
        if pmt.is_pair(message) and not pmt.is_pair(pmt.car(message)):
            key = pmt.to_python(pmt.car(message))
            return {key if isinstance(key, str) else default_key: pmt.to_python(pmt.cdr(message))}
        value = pmt.to_python(message)
    except (ValueError, TypeError, RuntimeError):
        raise NearfarError("the message cannot be read as a dictionary") from None
    return value if isinstance(value, dict) else {default_key: value}


def required(fields: Report, key: str) -> Any:
    if fields.get(key) is None:
        raise NearfarError(f"the message has no {key!r}")
    return fields[key]


def spectrum_db(spectrum: Array) -> Array:
    """Relative to its peak, with a floor that keeps plots readable."""
    return 10 * np.log10(np.maximum(spectrum / spectrum.max(), 1e-15))
