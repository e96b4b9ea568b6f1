# SPDX-License-Identifier: GPL-3.0-or-later
"""Every call into pyadi-iio. worker.py runs this file, which to start quickly imports no other."""

import contextlib
import errno
import os
import socket
import sys
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

_BROKEN = (errno.EPIPE, errno.ECONNRESET, errno.ECONNABORTED, errno.ENOTCONN, errno.EHOSTUNREACH)
_SAMPLER = "cf-ad9361-lpc"
_PLUTO_DEVICES = ("ad9361-phy", _SAMPLER, "cf-ad9361-dds-core-lpc")
_BOARD_DEVICES = ("BEAM0", "BEAM1", "adf4159", "one-bit-adc-dac")
_MUTED_DB = -89
_WIDEST_FILTER_HZ = 20_000_000  # of the AD9363 that a Pluto really has
# vctrl_1 picks the board's own oscillator, and vctrl_2 would send it to the transmit mixer.
_PINS = {"vctrl_2": 0, "tr": 0, "rx_load": 0, "vctrl_1": 1}


class FaultError(Exception):
    """Its arguments are a kind that faults.py words, and a detail."""


def _described(error: BaseException) -> tuple[str, str]:
    if isinstance(error, FaultError):
        return error.args[0], error.args[1]
    cause: BaseException | None = error
    while cause is not None:  # pyadi-iio hides some causes behind "No device found"
        if isinstance(cause, OSError) and cause.errno == errno.ETIMEDOUT:
            return "stalled", "the time that libiio allows"
        if isinstance(cause, OSError) and cause.errno in _BROKEN:
            return "lost", str(cause.strerror)
        cause = cause.__context__
    return "refused", f"{type(error).__name__}: {error}"


@contextlib.contextmanager
def _if_offered() -> Iterator[None]:
    """For settings that some firmware lacks. A failing connection still fails."""
    try:
        yield
    except Exception as error:
        if _described(error)[0] != "refused":
            raise


def _missing(context: Any, wanted: Sequence[str]) -> list[str]:
    names = set()
    for device in context.devices:
        label = device.attrs["label"].value if "label" in device.attrs else None
        names |= {name.lower() for name in (device.name, device.label, label) if name}
    return [name for name in wanted if name.lower() not in names]


class Kit:
    """The board and its Pluto. Elements count from 0, and channels are the Pluto's."""

    _pluto: Any = None

    def load(self, timeout_s: float) -> None:
        try:
            import adi
            import iio
        except Exception as error:
            raise FaultError("bad library", " ".join(str(error).split())) from None
        self._adi, self._iio = adi, iio
        # The caller gives up first. This only ends a process whose caller has died.
        self._timeout_ms = round(2000 * timeout_s)

    def _connect(self, uri: str, host: str | None, port: int) -> tuple[Any, str]:
        if host is not None:
            try:  # here, since libiio would ask the whole network for a name that it cannot find
                uri = f"ip:{socket.gethostbyname(host)}:{port}"
            except (OSError, UnicodeError) as error:
                raise FaultError("unknown host", str(error)) from None
        try:
            context = self._iio.Context(uri)
        except OSError as error:
            detail = error.strerror if error.errno else "what answers is not libiio's server"
            raise FaultError("absent", detail) from None
        with _if_offered():
            context.set_timeout(self._timeout_ms)
        return context, uri

    def find_board(self, *address: Any) -> None:
        context, self._board_uri = self._connect(*address)
        if missing := _missing(context, _BOARD_DEVICES):
            if not _missing(context, _PLUTO_DEVICES):
                raise FaultError("other part", "a Pluto")
            raise FaultError("stranger", ", ".join(missing))

    def find_pluto(self, *address: Any) -> None:
        context, _ = self._connect(*address)
        if missing := _missing(context, _PLUTO_DEVICES):
            if not _missing(context, _BOARD_DEVICES):
                raise FaultError("other part", "the board itself")
            raise FaultError("stranger", ", ".join(missing))
        self._sampler = context.find_device(_SAMPLER)
        if self._sampler.find_channel("voltage3") is None:
            raise FaultError("one channel", "")
        self._pluto = self._adi.ad9361(uri=context)

    def mute_pluto(self) -> None:
        """It keeps whatever the last program had it send."""
        for channel in (0, 1):
            with _if_offered():
                setattr(self._pluto, f"tx_hardwaregain_chan{channel}", _MUTED_DB)
        with _if_offered():
            self._pluto.disable_dds()

    def configure_pluto(self, if_hz: int, rate: int, samples: int) -> bool:
        """Returns whether it took a single kernel buffer."""
        pluto, phy = self._pluto, self._pluto.ctx.find_device("ad9361-phy")
        with _if_offered():
            pluto.sample_rate = rate  # loads a filter too
        if abs(pluto.sample_rate - rate) > 1e-4 * rate:
            phy.find_channel("voltage0").attrs["sampling_frequency"].value = str(rate)
        if abs(pluto.sample_rate - rate) > 1e-4 * rate:
            raise FaultError("refused", f"asked for {rate} samples/s, it gives {pluto.sample_rate}")
        with _if_offered():
            pluto.rx_rf_bandwidth = min(rate, _WIDEST_FILTER_HZ)
        pluto.rx_lo = if_hz
        pluto.gain_control_mode_chan0 = pluto.gain_control_mode_chan1 = "manual"
        pluto.rx_enabled_channels, pluto.rx_buffer_size = [0, 1], samples
        with _if_offered():
            return not self._sampler.set_kernel_buffers_count(1)
        return False

    def attach_board(self, wiring: dict[str, Sequence[int]]) -> None:
        """CN0566's own constructor sends the oscillator to the transmitter, so this builds one
        from its two bases. Nothing is written."""
        adi, uri = self._adi, self._board_uri
        board = self._board = adi.CN0566.__new__(adi.CN0566)
        adi.adf4159.__init__(board, uri)
        inputs = dict(enumerate(wiring.values(), 1))
        row = sorted(element for chip in wiring.values() for element in chip)
        adi.adar1000_array.__init__(board, uri, list(wiring), [list(inputs)], [row], inputs)
        with _if_offered():
            board.ctx.set_timeout(self._timeout_ms)
        self._elements = [board.elements[number] for number in row]

    def configure_board(self, oscillator_hz: float) -> None:
        board, pins = self._board, self._adi.one_bit_adc_dac(self._board_uri)
        for pin, level in _PINS.items():
            setattr(pins, f"gpio_{pin}", level)
        board.configure("rx")
        for chip in board.devices.values():
            # That call arms the transmit stages too, though the chip stays in receive mode.
            chip.tx_pa_enable = chip.tx_vm_enable = chip.tx_vga_enable = False
        board.lo = oscillator_hz
        board.ramp_mode, board.tx_trig_en = "disabled", 0  # a radar program leaves a sweep running
        board.enable = 0  # really a power-down; last, as it makes the synthesizer take the rest

    def read_elements(self) -> list[tuple[float, float]]:
        return [(element.rx_phase, element.rx_gain) for element in self._elements]

    def write_elements(self, settings: Sequence[tuple[int, str, Any]]) -> None:
        for index, name, value in settings:
            setattr(self._elements[index], name, value)
        for chip in dict.fromkeys(self._elements[index].adar1000_parent for index, *_ in settings):
            chip.latch_rx_settings()

    def write_gains(self, gains_db: dict[int, int]) -> None:
        for channel, gain in gains_db.items():
            # pyadi-iio would drop the gain without a word.
            if getattr(self._pluto, f"gain_control_mode_chan{channel}") != "manual":
                raise FaultError("refused", "its gain control is not manual")
            setattr(self._pluto, f"rx_hardwaregain_chan{channel}", gain)

    def read(self, discards: int) -> Any:
        for _ in range(discards):
            self._pluto.rx()
        return np.array(self._pluto.rx(), np.complex64)

    def close(self) -> None:
        if self._pluto is not None:
            self._pluto.rx_destroy_buffer()


def serve(pipe: Connection) -> None:
    kit = Kit()
    with contextlib.suppress(EOFError, OSError):
        while request := pipe.recv():
            try:
                reply = "done", getattr(kit, request[0])(*request[1:])
            except Exception as error:
                reply = _described(error)
            pipe.send(reply)
    kit.close()
    os._exit(0)  # libiio's objects must not be collected in an arbitrary order


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])))
