# SPDX-License-Identifier: GPL-3.0-or-later
"""The Phaser as eight weights and two outputs."""

import importlib.util
import threading
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...errors import NearfarError
from ...types import Array
from . import kit
from .addresses import addresses
from .faults import BOARD, PLUTO, ClosedError, fault
from .worker import Worker

_LOAD_S = 60  # for Python to start and import pyadi-iio, which is no wait for the board
_FEWEST_SAMPLES = 64


class Capture(NamedTuple):
    """Each field has a row or an entry for each output."""

    samples: Array  # complex64, 2 x n; 1 is a rail's full scale at a receiver gain of 0 dB
    clipped: Array  # the share of samples with a rail at either end of its range
    rms: Array  # of the complex samples, over a rail's full scale at the present gain
    gains_db: Array


class Phaser:
    """Output 0 is sum_n w_n x_n over elements 1 to 4, and output 1 over elements 5 to 8.

    Nominally w_n = gain_law[gain code] exp(+2j pi phase code / 128), and a plane wave gives
    x = geometry(frequency).steering(angle). Each element also has an unknown gain and phase.

    Three signs are deduced, and unverified on a real board: that the spectrum arrives inverted,
    because the oscillator is above the carrier; that a higher code advances the phase; and which
    end of the board angle 0 is at. If just one of the first two is wrong, a step of the phase code
    turns the output backwards. The third only mirrors bearings.

    A fault raises one NearfarError within about `timeout_s`, and closes the Phaser. Any thread may
    call any method. Nothing is ever transmitted, and the Pluto is left muted.
    """

    def __init__(
        self,
        uri: str,
        sdr_uri: str | None = None,
        frequency: float = kit.DEFAULT_FREQUENCY_HZ,
        sample_rate: float = 3e6,
        capture_samples: int = 4096,
        timeout_s: float = 5.0,
    ) -> None:
        self.set_uris(uri, sdr_uri)
        self.frequency = kit.checked_frequency(frequency)
        unit = "hertz (3e6, not 3)"
        self.sample_rate = round(
            checks.number("sample_rate", sample_rate, *kit.SAMPLE_RATES_HZ, unit)
        )
        self.capture_samples = checks.window("capture_samples", capture_samples, _FEWEST_SAMPLES)
        self.timeout_s = checks.number("timeout_s", timeout_s, 0.1, 3600, "seconds")
        self.reads = 0  # of buffers, discarded ones too
        self._worker: Worker | None = None
        self._busy = threading.RLock()
        self._codes = np.full((kit.ELEMENTS, 2), -1)
        self._gains_db = np.zeros(kit.OUTPUTS, int)
        self._discards, self._has_changed = kit.KERNEL_BUFFERS, True

    def set_uris(self, uri: str, sdr_uri: str | None) -> None:
        """For the next open()."""
        board, pluto = addresses(uri, sdr_uri)
        self._addresses = {BOARD: board, PLUTO: pluto}
        self.uri, self.sdr_uri = board.uri, pluto.uri

    def __enter__(self) -> "Phaser":
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_open(self) -> bool:
        return self._worker is not None and not self._worker.is_closed

    @property
    def codes(self) -> Array:
        """As last set, without asking the board."""
        return self._codes.copy()

    @property
    def gains_db(self) -> Array:
        return self._gains_db.copy()

    def open(self) -> None:
        """Leaves the attenuators off and the receivers at their lowest gain. The board keeps its
        codes, except that gain codes which are all 0, as after power-up, become 127."""
        with self._busy:
            self.close()
            if importlib.util.find_spec("adi") is None:
                raise fault("no library")
            self._worker = Worker()
            try:
                self._configure()
            except BaseException:
                self.close()
                raise

    def _configure(self) -> None:
        read_s = self.capture_samples / self.sample_rate
        self._call(BOARD, "load", self.timeout_s + read_s, extra_s=_LOAD_S)
        self._call(BOARD, "find_board", *self._addresses[BOARD])
        self._call(PLUTO, "find_pluto", *self._addresses[PLUTO])
        self._call(PLUTO, "mute_pluto")
        self._call(BOARD, "attach_board", kit.WIRING)
        codes = self.read_codes()
        if not codes[:, 1].any():
            codes[:, 1] = kit.CODES - 1
        self._call(BOARD, "configure_board", self.frequency + kit.IF_HZ)
        # All are written: a phase that was never set reads as 0, and passes no signal.
        self._codes[:] = -1
        self.set_codes(codes)
        self.set_attenuators(False)
        has_one_buffer = self._call(
            PLUTO, "configure_pluto", kit.IF_HZ, self.sample_rate, self.capture_samples
        )
        # One more than the buffers that wait, as the maker does, for one that is being filled.
        self._discards = 1 if has_one_buffer else kit.KERNEL_BUFFERS
        self._gains_db[:] = kit.GAIN_RANGE_DB[0] - 1
        self.set_gains(kit.GAIN_RANGE_DB[0])

    def close(self) -> None:
        """Leaves the weights in place. A call that waits in another thread raises ClosedError."""
        if self._worker is not None:
            self._worker.close()

    def _call(self, part: str, *request: Any, extra_s: float = 0) -> Any:
        if self._worker is None:
            raise ClosedError("the Phaser is closed; open it first")
        return self._worker.call(request, self.timeout_s + extra_s, part, self._addresses[part].uri)

    def set_codes(self, codes: Any) -> None:
        """8 x 2: the phase code and the gain code, each 0 to 127, of elements 1 to 8."""
        wanted = _whole_numbers("codes", codes, 0, kit.CODES - 1)
        if wanted.shape != self._codes.shape:
            raise NearfarError(
                f"codes must be {kit.ELEMENTS} x 2, a phase and a gain for each element, "
                f"not of shape {wanted.shape}"
            )
        with self._busy:
            settings = []
            for element, is_gain in np.argwhere(wanted != self._codes).tolist():
                code = int(wanted[element, is_gain])
                setting = ("rx_gain", code) if is_gain else ("rx_phase", code * kit.PHASE_STEP_DEG)
                settings.append((element, *setting))
            self._call(BOARD, "write_elements", settings)
            self._codes = wanted
            self._has_changed |= bool(settings)

    def read_codes(self) -> Array:
        """What the board holds, as set_codes takes it."""
        with self._busy:
            held = np.array(self._call(BOARD, "read_elements"))
        return np.rint(held / [kit.PHASE_STEP_DEG, 1]).astype(int) % kit.CODES

    def set_attenuators(self, on: bool) -> None:
        """About 20 dB on every element. Captures are not corrected for it."""
        settings = [(element, "rx_attenuator", bool(on)) for element in range(kit.ELEMENTS)]
        with self._busy:
            self._call(BOARD, "write_elements", settings)
            self._has_changed = True

    def set_gains(self, db_per_output: Any) -> None:
        """Whole decibels in GAIN_RANGE_DB: one for each output, or one for both. A real step is
        not exactly what it says, and turns the phase a little."""
        wanted = _whole_numbers("a receiver gain in dB", db_per_output, *kit.GAIN_RANGE_DB)
        if wanted.shape not in ((), (kit.OUTPUTS,)):
            raise NearfarError(f"give one receiver gain or two, not shape {wanted.shape}")
        wanted = np.full(kit.OUTPUTS, wanted)
        with self._busy:
            changes = {
                channel: int(gain)
                for channel, gain, old in zip(
                    kit.CHANNEL_OF_OUTPUT, wanted, self._gains_db, strict=True
                )
                if gain != old
            }
            self._call(PLUTO, "write_gains", changes)
            self._gains_db = wanted
            self._has_changed |= bool(changes)

    def capture(self, evenly: bool = False) -> Capture:
        """Taken wholly after the last change, which costs a discarded read; `evenly` spends that
        read without a change too. There is a gap of unknown length between any two captures."""
        with self._busy:
            discards = self._discards * (self._has_changed or evenly)
            read_s = (discards + 1) * self.capture_samples / self.sample_rate
            counts = self._call(PLUTO, "read", discards, extra_s=read_s)
            self.reads += discards + 1
            self._has_changed, gains_db = False, self.gains_db
            if counts.shape != (kit.OUTPUTS, self.capture_samples):
                self.close()
                raise fault("refused", f"a read gave {counts.shape} samples", PLUTO, self.sdr_uri)
        counts = counts[kit.CHANNEL_OF_OUTPUT]
        rails = counts.view(np.float32)
        at_end = (rails >= kit.FULL_SCALE - 1) | (rails <= -kit.FULL_SCALE)
        scales = (10 ** (-gains_db / 20) / kit.FULL_SCALE).astype(np.float32)
        return Capture(
            counts.conj() * scales[:, None],
            (at_end[:, ::2] | at_end[:, 1::2]).mean(axis=1),
            np.sqrt(2 * np.mean(rails**2, axis=1, dtype=float)) / kit.FULL_SCALE,
            gains_db,
        )


def _whole_numbers(name: str, value: Any, low: int, high: int) -> Array:
    values = checks.finite_array(name, value, float)
    for wrong in values[(values < low) | (values > high) | (values % 1 != 0)]:
        checks.integer(name, wrong, low, high)
    return values.astype(int)
