# SPDX-License-Identifier: GPL-3.0-or-later
"""The weight designer block."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..arrays.geometry import as_geometry
from ..arrays.patterns import condition_number, suppression_db
from ..design import free
from ..design.combiner import combiner_rows
from ..design.designer import Designer
from ..design.optimized import EXACT_LEAK, deepen
from ..design.result import Design
from ..design.table import METHODS
from ..errors import NearfarError
from ..io.shifter_table import load_shifters
from ..types import Array, Report
from .canceller import DESIGNED
from .framework import buffers
from .framework.base import Block, live
from .framework.messages import fields_of, required

_RIVAL_DB = 10.0  # a source this near the strongest needs a null as much as that one does
_BURYING_DB = 40.0  # so does one this far over the weakest, which may be mere noise
_CONDITION_SLACK = 1.5  # how far followed rows may decay before a fresh design is worth its jump
_WORTH_A_JUMP_DB = 1.0  # what a fresh design must gain over rows that cannot follow smoothly


def _is_empty(estimate: Report) -> bool:
    """An estimator that counts, or has a squelch, finds no source in noise. That is no fault."""
    levels = estimate.get("levels_db")
    return isinstance(levels, list | np.ndarray) and not len(levels)


class weight_designer(Block):
    """Turns each estimate into a message for an analog_canceller with antennas - count rows.

    `use` picks the estimate's measured "signatures", which an uncalibrated array needs, or its
    "angles". `angles_deg` designs for fixed angles at the start. Missing rows are sent as zeros.
    Of more than `count` sources the strongest are nulled. From one estimate to the next, the rows
    move as little as they can.
    """

    def __init__(
        self,
        antennas: int = 4,
        count: int = 1,
        method: str = "auto",
        use: str = "signatures",
        angles_deg: Any = None,
        geometry: Any = "linear",
        spacing: float = 0.5,
        search: str = "greedy",
        factorization: str = "optimal",
        phase_bits: int | None = None,
        shifter_table: str | None = None,
        null_width_deg: float = 0,
        null_depth_db: float = 40,
        weighting: str = "phase",
        gain_bits: int | None = None,
        gain_table: str | None = None,
    ) -> None:
        self._geometry = as_geometry(antennas, geometry, spacing)
        self._count = checks.source_count(count, self._geometry.antennas)
        self._prefers_angles = checks.choice("use", use, ("signatures", "angles")) == "angles"
        self._shifters = load_shifters(phase_bits, shifter_table, weighting, gain_bits, gain_table)
        self._designer = Designer(
            method, search, factorization, self._shifters.weighting, null_width_deg, null_depth_db
        )
        self._request: Report | None = None
        self._hears_estimates = False
        self._message: Report | None = None
        self._design: Design | None = None
        self._fresh_condition = 1.0
        if angles_deg is not None:
            self._redesign(self._designer, {"angles_deg": angles_deg})
        else:
            self._try_out(self._designer)
        super().__init__()
        self._offer("weights")
        buffers.keep_short_for(self)
        self._listen("estimate", self._on_estimate)

    @live
    def set_angles_deg(self, angles_deg: Any) -> None:
        if angles_deg is not None:
            self._apply(self._designer, {"angles_deg": angles_deg})

    @live
    def set_method(self, method: str) -> None:
        self._apply(replace(self._designer, method=method), self._request)

    @live
    def set_phase_bits(self, phase_bits: int | None) -> None:
        weighting = self._shifters.with_bits(phase_bits).weighting
        self._apply(replace(self._designer, weighting=weighting), self._request)

    @live
    def set_null_width_deg(self, null_width_deg: float) -> None:
        self._apply(replace(self._designer, null_width_deg=null_width_deg), self._request)

    def _on_estimate(self, message: Any) -> None:
        # A design can take longer than an estimate does, and only the newest source matters.
        newer = self._waiting("estimate")
        for candidate in [*reversed(newer), message]:
            try:
                estimate = fields_of(candidate, "angles_deg")
                if not _is_empty(estimate):
                    self._hears_estimates = True
                    self._apply(self._designer, estimate, self._design)
                    return
            except NearfarError as error:
                self._reject("_on_estimate", error)

    def _on_start(self) -> None:
        self._send()

    def _send(self) -> None:
        if self._message:
            self._publish("weights", **self._message)

    def _try_out(self, designer: Designer) -> None:
        """So that a method which cannot serve this array is refused now, not at each estimate."""
        if not designer.traits.serves_any_array:
            designer.for_angles(self._geometry, np.linspace(40, 130, self._count))

    def _apply(
        self, designer: Designer, request: Report | None, last: Design | None = None
    ) -> None:
        if request is None:
            self._try_out(designer)
            self._designer = designer
            return
        for note in self._redesign(designer, request, last).notes:
            self._complain("design", note)
        self._send()

    def _strongest(self, request: Report, found: int) -> Array:
        """Which of the `found` sources get a null, in their own order."""
        if found <= self._count:
            return np.arange(found)
        if "levels_db" not in request:
            raise NearfarError(
                f"expected at most {self._count} source(s), or levels_db to choose by, not {found}"
            )
        levels = checks.vector("levels_db", request["levels_db"], -1000, 1000, "dB")
        if len(levels) != found:
            raise NearfarError(f"levels_db must have one entry per source, not {len(levels)}")
        order = np.argsort(-levels)
        if levels[order[self._count]] > min(levels.max() - _RIVAL_DB, levels.min() + _BURYING_DB):
            self._complain(
                "count",
                "a source that is far above the weakest, or near the strongest, gets no null; "
                f"if it is an interferer, raise count above {self._count}",
            )
        return np.sort(order[: self._count])

    def _signatures(self, request: Report) -> Array:
        """antennas x K. An eigenvector's phase is arbitrary, so the first antenna's is made 0."""
        found = checks.finite_array("signatures", request["signatures"], complex).T
        if found.ndim not in (1, 2) or len(found) != self._geometry.antennas:
            raise NearfarError(f"each signature must have {self._geometry.antennas} entries")
        found = found.reshape(len(found), -1)
        chosen = checks.signatures(found[:, self._strongest(request, found.shape[1])])
        return chosen * np.exp(-1j * np.angle(chosen[0]))

    def _angles(self, request: Report) -> Array:
        angles = self._geometry.checked_angles(required(request, "angles_deg"))
        if len(angles) <= self._count or "signatures" not in request:
            return angles[self._strongest(request, len(angles))]
        # The levels belong to the signatures, which need not pair off with the angles.
        basis = np.linalg.qr(self._signatures(request))[0]
        shares = np.linalg.norm(basis.conj().T @ self._geometry.steering(angles), axis=0)
        return angles[np.sort(np.argsort(-shares)[: self._count])]

    def _sources(self, designer: Designer, request: Report) -> tuple[Array, Array | None]:
        """The signatures to null, and their angles if the design is to be made from those."""
        needs_angles = designer.needs_angles
        has_both = "angles_deg" in request and "signatures" in request
        if "signatures" in request and not (has_both and (self._prefers_angles or needs_angles)):
            return self._signatures(request), None
        angles = self._angles(request)
        return self._geometry.steering(angles), angles

    def _followed(self, designer: Designer, last: Design, signatures: Array) -> Design | None:
        """The exact nulls nearest to the last ones. A search would land somewhere new each time."""
        is_searched = designer.traits.may_be_followed and not METHODS[last.method].one_source_only
        if not is_searched or designer.weighting.is_discrete or last.notes:
            return None
        sources = signatures / np.linalg.norm(signatures, axis=0)
        if designer.sets_gains:
            rows = free.deepen_apart(last.matrix, sources)
        else:
            rows = deepen(last.matrix, sources)[0]
        has_decayed = condition_number(rows) > _CONDITION_SLACK * self._fresh_condition
        is_exact = np.linalg.norm(rows @ sources, axis=1).max() < EXACT_LEAK
        if has_decayed or not is_exact or not rows.any():
            return None
        return replace(last.with_rows(rows), null_depth_db=suppression_db(rows, signatures))

    def _next_design(
        self, designer: Designer, signatures: Array, angles: Array | None, last: Design | None
    ) -> Design:
        if designer.null_width_deg or (last and len(last.null_depth_db) != signatures.shape[1]):
            last = None
        if last and (followed := self._followed(designer, last, signatures)):
            return followed
        if angles is None:
            fresh = designer.for_signatures(signatures)
        else:
            fresh = designer.for_angles(self._geometry, angles)
        self._fresh_condition = fresh.condition_number
        if last and not last.exact and not fresh.exact and last.rank >= fresh.rank:
            depths = suppression_db(last.matrix, signatures)
            if depths.min() > fresh.null_depth_db.min() - _WORTH_A_JUMP_DB:
                return replace(last, null_depth_db=depths)
        return fresh

    def _redesign(self, designer: Designer, request: Report, last: Design | None = None) -> Design:
        signatures, angles = self._sources(designer, request)
        design = self._next_design(designer, signatures, angles, last)
        rows = self._geometry.antennas - self._count
        matrix, combiner = np.split(np.zeros((len(signatures),) * 2, complex), [rows])
        sent = design.with_rows(design.matrix[:rows])
        matrix[: sent.rank] = sent.matrix
        combiner[: signatures.shape[1]] = combiner_rows(signatures)
        self._designer, self._request, self._design = designer, request, design
        self._message = {
            "matrix": matrix,
            "combiner": combiner,
            "rank": sent.rank,
            "exact": design.exact,
            "condition_number": design.condition_number,
            "null_depth_db": design.null_depth_db,
            "codes": sent.codes,
            "pair_phases_deg": sent.parts.pair_phases_deg,
            "shifters": sent.shifters,
            "gain_stages": sent.gain_stages,
            # Angles set by hand replace weights that were meant, and are no end of acquisition.
            "state": DESIGNED if self._hears_estimates else None,
        }
        return design
