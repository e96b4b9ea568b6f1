# SPDX-License-Identifier: GPL-3.0-or-later
"""The emulated board: its servers, its clock and buffers, and the truth about it."""

import collections
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .... import checks
from ....types import Array
from .. import kit
from .devices import Devices
from .physics import BoardSettings, Physics
from .protocol import Device, Server
from .scene import Scene

_HISTORY = 100_000  # reads: over an hour of a demonstration, in some tens of megabytes
_MOST_BUFFERS = 64


class Truth(NamedTuple):
    """For tests and reports, never for a receiver. Decibels are for each output, on a scale
    where random weights score 0: a source's power summed over the group's antennas, times the
    mean |w|^2, against its power in the output."""

    time_s: float
    angles_deg: Array  # of the strong sources
    null_depth_db: Array  # of all strong sources together; NaN if there is none
    wanted_gain_db: Array  # at most 6


class EmulatedBoard:
    """Serves at `uri` and `sdr_uri` between open() and close(), and keeps its state after.

    Its clock advances by 1 / `reads_per_second` at each buffer read and at no other time, so runs
    repeat exactly. With `real_time`, reads also come no faster than that. The two errors are
    deviations in dB and degrees, hidden in each state of each element.
    """

    server_type = Server

    def __init__(
        self,
        seed: int = 0,
        scene: Scene | None = None,
        reads_per_second: float = 20.0,
        real_time: bool = False,
        phase_state_error: tuple[float, float] = (0.15, 1.0),
        gain_state_error: tuple[float, float] = (0.02, 0.1),
    ) -> None:
        seed, self.scene = checks.seed(seed), scene or Scene()
        self.reads_per_second = checks.number("reads_per_second", reads_per_second, 0.1, 1e6)
        sources = self.scene.sources(seed)
        self.physics = Physics(
            seed, sources, self.scene.frequency, phase_state_error, gain_state_error
        )
        self.devices = Devices()
        self.wanted_deg = sources[-1].angle_deg
        self.uri = self.sdr_uri = ""
        self.reads = 0
        # Of the samples that each read gave, which are older than the read if it was stale.
        self.history: collections.deque[Truth] = collections.deque(maxlen=_HISTORY)
        self.transmit_commands: list[str] = []  # all that ever enabled part of the transmitter
        self._real_time, self._next_read = real_time, 0.0
        self._buffers = kit.KERNEL_BUFFERS
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._servers: list[Server] = []

    def open(self) -> None:
        self.close()
        self._closing.clear()
        parts = self.devices.board, self.devices.pluto
        self._servers = [self.server_type(devices, self) for devices in parts]
        self.uri, self.sdr_uri = (server.uri for server in self._servers)

    def close(self) -> None:
        self._closing.set()
        while self._servers:
            self._servers.pop().close()

    def __enter__(self) -> "EmulatedBoard":
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def time_s(self) -> float:
        return self.reads / self.reads_per_second

    def settings(self) -> BoardSettings:
        """What is latched and tuned now."""
        with self._lock:
            return self.devices.settings()

    def truth(self) -> Truth:
        """Under the latched weights, now."""
        return self._truth(self.settings(), self.time_s)

    def null_depth_db(self) -> Array:
        return self.truth().null_depth_db

    def wanted_gain_db(self) -> Array:
        return self.truth().wanted_gain_db

    def _truth(self, settings: BoardSettings, time_s: float) -> Truth:
        gains = self.physics.power_gains(settings, time_s)
        powers = np.array([source.amplitude**2 for source in self.physics.sources[:-1]])
        with np.errstate(divide="ignore", invalid="ignore"):
            depth_db = 10 * np.log10(powers.sum() / (gains[:, :-1] @ powers))
            wanted_db = 10 * np.log10(gains[:, -1])
        return Truth(time_s, self.physics.angles_deg(time_s)[:-1], depth_db, wanted_db)

    # The rest is what the servers call.

    def write(self, device: Device, place: str, name: str, value: str) -> None:
        with self._lock:
            self.devices.write(device, place, name, value)
            if self.devices.transmits(device, place, name):
                what = device.attributes[place].get("label", place)
                self.transmit_commands.append(f"{device.name} {what} {name} = {value}")

    def set_buffers(self, device: Device, count: int) -> None:
        if device is self.devices.sampler:
            self._buffers = checks.integer("buffers", count, 1, _MOST_BUFFERS)

    def open_buffer(self, device: Device, samples: int, mask: int) -> Callable[[], bytes]:
        if device is self.devices.generator:
            self.transmit_commands.append(f"{device.name} buffer")
        if device is not self.devices.sampler:
            raise ValueError(device.name)
        checks.window("samples", samples)
        rails = [rail for rail in range(len(device.streams)) if mask >> rail & 1]
        # All kernel buffers but one are filled ahead of the reader.
        waiting = collections.deque([(self.settings(), self.time_s)] * (self._buffers - 1))

        def refill() -> bytes:
            self._pace()
            with self._lock:
                waiting.append((self.settings(), self.time_s))
                settings, time_s = waiting.popleft()
                counts = self.physics.counts(settings, time_s, samples)
                self.history.append(self._truth(settings, time_s))
                self.reads += 1
            channels = np.hstack(list(counts[np.argsort(kit.CHANNEL_OF_OUTPUT)]))
            return channels[:, rails].tobytes()

        return refill

    def _pace(self) -> None:
        if self._real_time:
            due = max(self._next_read, time.monotonic())
            self._next_read = due + 1 / self.reads_per_second
            self._closing.wait(due - time.monotonic())
