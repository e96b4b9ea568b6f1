# SPDX-License-Identifier: GPL-3.0-or-later
"""The ADALM-Phaser source block."""

import bisect
from typing import Any

import numpy as np

from .. import checks
from .._kernels import Ports
from ..control.base import ACQUIRING
from ..errors import NearfarError
from ..io.calibration_file import load_calibration
from ..io.timeline import GAP, UNKNOWN_GAP
from ..radios.phaser import kit, weights
from ..radios.phaser.driver import Phaser
from ..radios.phaser.emulated import EmulatedBoard, Scene, Strong, Tone
from ..radios.phaser.loop import NO_LOCK, NO_SOURCE, PATIENCE, PhaserLoop, Step
from ..types import Array, Report
from .framework.base import live
from .framework.messages import PROBE_TAG, STATE_TAG, WEIGHTS_TAG, fields_of, spectrum_db
from .framework.stream import StreamBlock, move_samples

_STATUS_CAPTURES = 4  # they come slowly
_MOST_QUEUED = 4096


class phaser_source(StreamBlock):
    """The two outputs of an ADALM-Phaser, with the strongest source nulled ahead of their ADCs.

    The stream is a row of captures with a gap before each. The receivers' gains are taken out.
    `mute_until_locked` sends zeros whenever the state is "acquiring". Without `adapt` the shifters
    are left as they are, or as the weights port sets them. There is a bearing only with a
    `calibration` file from `nearfar phaser`. Stopping leaves the best weights on the board.

    With `ceiling_db`, a source is nulled only if it is that far over the noise. A quieter one is
    taken to be wanted: the state is then "clear", and the outputs point at it.

    `emulate` uses no board and no URI. Its strong source is a tone, `ratio_db` over the wanted
    signal; `seed` draws the board's errors, and the angles that are not given.
    """

    def __init__(
        self,
        uri: str | None = None,
        sdr_uri: str | None = None,
        frequency_hz: float = kit.DEFAULT_FREQUENCY_HZ,
        sample_rate_hz: float = 3e6,
        capture_samples: int = 4096,
        adapt: bool = True,
        mute_until_locked: bool = False,
        calibration: str | None = None,
        timeout_s: float = 5,
        emulate: bool = False,
        ratio_db: float = 60,
        angle_deg: float | None = None,
        drift_deg_per_s: float = 0,
        seed: int = 0,
        *,
        ceiling_db: float | None = None,
    ) -> None:
        if emulate:
            if uri or sdr_uri:
                raise NearfarError("an emulated board has no URI; leave out emulate, or the URIs")
            uri = "ip:127.0.0.1"
        radio = Phaser(uri or "", sdr_uri, frequency_hz, sample_rate_hz, capture_samples, timeout_s)
        self._board = None
        if emulate:
            tone = Strong(angle_deg, ratio_db, drift_deg_per_s, Tone.heard_at(radio.sample_rate))
            self._board = EmulatedBoard(seed, Scene([tone], frequency=frequency_hz), real_time=True)
        known = load_calibration([calibration], kit.ELEMENTS) if calibration else None
        super().__init__(0, kit.OUTPUTS)
        self._loop = PhaserLoop(radio, lambda text: self._complain("gain", text), known, seed)
        self._loop.controller.set_ceiling_db(ceiling_db)
        if not adapt:
            self._loop.hold()
        self._mutes = bool(mute_until_locked)
        self._rest: Ports | None = None
        self._last: Step | None = None
        self._queued: list[tuple[int, Array]] = []  # first sample, codes
        self._status: Report = self._describe()
        self._status_due = 0
        self._offer("status")
        self._listen("weights", self._on_weights)

    @live
    def set_ceiling_db(self, ceiling_db: float | None) -> None:
        self._loop.controller.set_ceiling_db(ceiling_db)

    @live
    def set_adapt(self, adapt: bool) -> None:
        """False keeps the best weights so far. True goes on from what had been learned."""
        self._queued.clear()
        (self._loop.resume if adapt else self._loop.hold)()

    def status(self) -> Report:
        """What the status port publishes, as of the last capture. It never waits for the board."""
        return dict(self._status)

    def _describe(self) -> Report:
        loop, codes = self._loop, self._loop.radio.codes
        angles, spectrum = loop.bearings()
        is_set = self._last is not None
        return {
            "state": loop.state,
            "count": 0 if loop.is_held else loop.controller.count,
            "angles_deg": angles,
            "spectrum_db": None if spectrum is None else spectrum_db(spectrum),
            **loop.depth(),
            "matrix": weights.matrix_of(codes) if is_set else None,
            "codes": weights.exported(codes) if is_set else None,
            "start_sample": self._written,
            "reacquisitions": loop.reacquisitions,
            "captures": loop.captures,
            "repeated_captures": loop.repeats,
            "gains_db": loop.radio.gains_db if is_set else None,
            "attenuated": loop.is_attenuated,
        }

    @live
    def _on_weights(self, message: Any) -> None:
        fields = fields_of(message, "matrix")
        if "matrix" in fields:
            known = self._loop.calibration
            codes = weights.codes_for(
                fields["matrix"],
                fields.get("codes"),
                None if known is None else known.response,
                lambda text: self._complain("weights", text),
            )
        elif "codes" in fields:
            codes = weights.checked_codes(fields["codes"])
        elif isinstance(fields.get("adapt"), int):
            self.set_adapt(fields["adapt"])
            return
        else:
            raise NearfarError("the message needs a 'matrix', 'codes', or 'adapt' as true or false")
        start = max(checks.integer("start_sample", fields.get("start_sample", 0), 0), self._written)
        if len(self._queued) >= _MOST_QUEUED:
            raise NearfarError("too many weights are waiting for their start_sample")
        bisect.insort(self._queued, (start, codes), key=lambda entry: entry[0])

    def _on_start(self) -> None:
        super()._on_start()

    def _on_samples_dropped(self) -> None:
        super()._on_samples_dropped()
        self._rest = self._last = None

    def _on_stop(self) -> None:
        super()._on_stop()
        try:
            self._loop.close()
        finally:
            if self._board:
                self._board.close()

    def _open(self) -> None:
        """Not at the start, which would keep the whole flowgraph waiting for the board."""
        if self._board:
            self._board.open()
            self._loop.radio.set_uris(self._board.uri, self._board.sdr_uri)
        self._loop.open()

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        if self._rest is None:
            if not self._loop.radio.is_open:
                self._open()
            while self._queued and self._queued[0][0] <= self._written:
                self._loop.hold(self._queued.pop(0)[1])
            self._take(self._loop.step())
            self._report()
        assert self._rest is not None
        count, self._rest = move_samples(self._rest, outputs)
        return count

    def _take(self, step: Step) -> None:
        last, radio, tags = self._last, self._loop.radio, dict[str, Any]()
        if self._written:
            tags[GAP] = UNKNOWN_GAP
        if last is None:
            tags |= {"rx_rate": float(radio.sample_rate), "rx_freq": float(radio.frequency)}
        if last is None or step.state != last.state:
            tags[STATE_TAG] = step.state
        if last is None or step.is_probe != last.is_probe:
            tags[PROBE_TAG] = step.is_probe
        if last is None or not np.array_equal(step.matrix, last.matrix):
            tags[WEIGHTS_TAG] = step.matrix
        for key, value in tags.items():
            self._tag(self._written, key, value)
        samples, self._last = step.capture.samples, step
        is_muted = self._mutes and step.state == ACQUIRING
        self._rest = Ports(np.zeros_like(samples) if is_muted else samples)

    def _report(self) -> None:
        loop, before = self._loop, self._status
        self._status = status = self._describe()
        if loop.has_weak_lock:
            self._complain("lock", f"the wanted signal may be what is nulled; it {NO_SOURCE}")
        elif loop.unlocked_captures > PATIENCE:
            self._complain("lock", NO_LOCK if loop.controller.count else NO_SOURCE)
        is_news = any(status[key] != before[key] for key in ("state", "count"))
        if (is_news or loop.captures >= self._status_due) and self._is_heard("status"):
            self._publish("status", **status)
            self._status_due = loop.captures + _STATUS_CAPTURES
