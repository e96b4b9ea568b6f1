# SPDX-License-Identifier: GPL-3.0-or-later
"""A client for Heimdall's data and control ports. It has met a test server, not a KrakenSDR."""

import atexit
import contextlib
import math
import queue
import struct
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..errors import NearfarError
from ..io.formats.heimdall import Header, frame_tags
from ..types import Array
from .heimdall_links import COMMAND_BYTES, POLL_S, Connection, ControlLink, DataLink

# Heimdall refuses any gain that the R820T tuner does not have. In tenths of a decibel.
_TUNER_GAINS = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip
_RETRY_S = 0.25
_STALE_FRAMES = 2  # Heimdall's two buffers keep their frames for as long as nobody asks
_RETUNE_FRAMES = 16  # more than the buffers of its whole chain hold
_FIRST_FRAME_S = 60  # allowed for a frame before any header has told their length
_STOP_S = 2  # the longest that leaving holds a flowgraph up; it then goes on behind it
_EXIT_S = 5  # the longest that it holds the interpreter up, beyond two frames


class Frame(NamedTuple):
    samples: Array
    tags: dict[str, Any]


class _Arrival(NamedTuple):
    header: Header
    samples: Array
    follows_break: bool


class _StoppedError(Exception):
    pass


class _GaveUpError(Exception):
    pass


class _Session(threading.Thread):
    """One run, from start to stop. A daemon, because looking up a name cannot be interrupted."""

    def __init__(self, client: "HeimdallClient", earlier: "_Session | None") -> None:
        super().__init__(name="heimdall", daemon=True)
        self.client = client
        self.stopping = threading.Event()
        self.results: queue.Queue[_Arrival] = queue.Queue(maxsize=2)
        self.error: Exception | None = None
        self.links: list[Connection] = []
        self._earlier = earlier
        self._last_heard = self._last_used = time.monotonic()
        self._trouble = "it has not finished with the last connection"
        self._outage = self._warned_unusable = self._warned_unguarded = False
        self._follows_break = True
        self._stale = self._mistuned = 0
        self._awaited_hz: int | None = None

    def run(self) -> None:
        client = self.client
        try:
            self._stream_with_retries()
        except _StoppedError:
            pass
        except _GaveUpError:
            self.error = NearfarError(
                f"{self._no_data()}; is it running, with out_data_iface_type = eth?"
            )
        except Exception as error:
            self.error = error
        while self.links:
            self.links[0].leave(client.watch_silence, lambda _: None)
            del self.links[0]

    def _no_data(self) -> str:
        client = self.client
        return f"no data from Heimdall at {client.host}:{client.data_port} ({self._trouble})"

    def _watch(self, silent_s: float) -> None:
        if self.stopping.is_set():
            raise _StoppedError
        self.client.watch_silence(silent_s)

    def _watch_outage(self, _: float = 0) -> None:
        if self.stopping.is_set():
            raise _StoppedError
        allowed_s = self.client.give_up_s + (_STALE_FRAMES + 1) * (self.client.frame_s or 0)
        if time.monotonic() - self._last_heard >= allowed_s:
            raise _GaveUpError

    def _stream_with_retries(self) -> None:
        # Heimdall serves one client at a time, so each connection waits for the last to end.
        while self._earlier is not None and self._earlier.is_alive():
            self._watch_outage()
            self._earlier.join(POLL_S)
        self._earlier = None
        while not self.stopping.is_set():
            try:
                self._stream()
            except OSError as error:
                self._trouble = str(error)
            for link in self.links:
                link.abandon_answer()
            self._watch_outage()
            if not self._outage:
                self.client.warn(f"{self._no_data()}; reconnecting")
            self._outage = self._follows_break = True
            while self.links:
                self.links[0].leave(self.client.watch_silence, self._watch_outage)
                del self.links[0]
            self.stopping.wait(_RETRY_S)

    def _adopt(self, link: Connection) -> None:
        self.links.append(link)
        try:
            link.guard()
        except OSError as error:
            if not self._warned_unguarded:
                self.client.warn(
                    f"no process could be started to guard the connection ({error}), so a signal "
                    "that ends this one may kill Heimdall; stop the flowgraph first"
                )
            self._warned_unguarded = True

    def _stream(self) -> None:
        client = self.client
        data = DataLink(client.host, client.data_port, client.timeout_s)
        self._adopt(data)
        control: ControlLink | None = None
        sent: dict[bytes, bytes] = {}
        self._stale, self._last_used = _STALE_FRAMES, time.monotonic()
        while True:
            # A frame comes first: its length says how long a command may take.
            self._take(*data.fetch(self._watch))
            self._watch(0)
            for name, value in dict(client.settings).items():
                if control is None:
                    control = self._open_control()
                if sent.get(name) != value:
                    control.command(name + value, self._watch)
                    sent[name] = value
                    self._stale, self._last_used = _STALE_FRAMES, time.monotonic()
                    if name == b"FREQ":
                        self._awaited_hz, self._mistuned = int.from_bytes(value, "little"), 0

    def _open_control(self) -> ControlLink:
        client = self.client
        try:
            control = ControlLink(client.host, client.control_port, client.timeout_s)
        except OSError as error:
            raise ConnectionError(f"control port {client.control_port}: {error}") from None
        self._adopt(control)
        control.command(b"INIT", self._watch)
        return control

    def _take(self, header: Header, payload: bytearray) -> None:
        client = self.client
        if header.duration_s:
            client.frame_s = max(client.frame_s or 0, float(header.duration_s))
        if header.is_antenna_data and header.channels != client.channels:
            raise NearfarError(
                f"Heimdall sends {header.channels} channels, and the block has {client.channels}"
            )
        if self._stale:
            self._stale -= 1
            return
        self._outage = False
        if not (header.is_antenna_data and header.is_coherent):
            self._explain_unusable(header)
        elif not self._is_from_before_retune(header):
            samples = np.frombuffer(payload, "<c8").reshape(header.channels, -1)
            self._deliver(_Arrival(header, samples, self._follows_break))
            self._follows_break = self._warned_unusable = False
            self._last_used = time.monotonic()
        self._last_heard = time.monotonic()

    def _is_from_before_retune(self, header: Header) -> bool:
        if self._awaited_hz not in (None, header.frequency_hz):
            self._mistuned += 1
            if self._mistuned <= _RETUNE_FRAMES:
                return True
            self.client.warn(
                f"Heimdall stays at {header.frequency_hz} Hz when asked for {self._awaited_hz} Hz; "
                "passing its frames on. See whether its log says that the tuners failed"
            )
        self._awaited_hz = None
        return False

    def _explain_unusable(self, header: Header) -> None:
        if self._warned_unusable:
            return
        waited_s = time.monotonic() - self._last_used
        if header.is_antenna_data:
            self.client.warn("the KrakenSDR's channels are not in sync yet; skipping its frames")
        elif waited_s > self.client.timeout_s + (_STALE_FRAMES + 1) * (self.client.frame_s or 0):
            self.client.warn(
                f"Heimdall has sent only calibration or empty frames for {waited_s:.1f} s; still "
                "waiting for antenna data. If this lasts, see its delay_sync.log, and check the "
                "KrakenSDR's power supply and noise source"
            )
        else:
            return
        self._warned_unusable = True

    def _deliver(self, arrival: _Arrival) -> None:
        while not self.stopping.is_set():
            with contextlib.suppress(queue.Full):
                return self.results.put(arrival, timeout=POLL_S)
        raise _StoppedError


@atexit.register
def _leave_before_exit() -> None:
    """The end of the process would close every socket, whatever is on its way."""
    sessions = [thread for thread in threading.enumerate() if isinstance(thread, _Session)]
    for session in sessions:
        session.stopping.set()
    began = time.monotonic()
    for session in sessions:
        if session.links:
            session.join(began + _EXIT_S + 2 * (session.client.frame_s or 0) - time.monotonic())
        if session.links:
            session.client.warn("Heimdall still owes an answer at exit, and may need restarting")


class HeimdallClient:
    """Fetches frames on a thread, so that no caller ever waits on the network."""

    def __init__(
        self,
        host: str,
        channels: int,
        data_port: int,
        control_port: int,
        timeout_s: float,
        give_up_s: float | None,
        warn: Callable[[str], None],
    ) -> None:
        if not isinstance(host, str) or not host.strip():
            raise NearfarError(f"host must be a name or an address, not {host!r}")
        self.host, self.warn = host.strip(), warn
        self.channels = checks.integer("channels", channels, 1, (COMMAND_BYTES - 4) // 4)
        self.data_port = checks.integer("data_port", data_port, 1, 65535)
        self.control_port = checks.integer("control_port", control_port, 1, 65535)
        self.timeout_s = checks.number("timeout_s", timeout_s, 0.1, 3600, "seconds")
        self.give_up_s = math.inf
        if give_up_s is not None:
            self.give_up_s = checks.number("give_up_s", give_up_s, 0.1, 1e9, "seconds")
        self.settings: dict[bytes, bytes] = {}
        self.frame_s: float | None = None  # of the longest frame so far
        self._session: _Session | None = None
        self._previous: Header | None = None

    def watch_silence(self, silent_s: float) -> None:
        """A frame takes its own length to come, and a command waits for the end of another."""
        if self.frame_s is None:
            allowed_s = max(self.timeout_s, min(self.give_up_s, _FIRST_FRAME_S))
        else:
            allowed_s = self.timeout_s + 2 * self.frame_s
        if silent_s > allowed_s:
            raise TimeoutError(f"stalled for {allowed_s:.3g} s")

    def set_frequency(self, frequency_hz: float) -> None:
        unit = "hertz (433e6, not 433)"
        hertz = checks.number("frequency_hz", frequency_hz, 24e6, 1766e6, unit)
        self.settings[b"FREQ"] = struct.pack("<Q", round(hertz))

    def set_gain(self, gain_db: float) -> None:
        tenths = 10 * checks.number("gain_db", gain_db, 0, 50, "dB")
        nearest = min(_TUNER_GAINS, key=lambda gain: abs(gain - tenths))
        self.settings[b"GAIN"] = struct.pack("<I", nearest) * self.channels

    def start(self) -> None:
        self._session = _Session(self, self._session)
        self._session.start()

    def stop(self) -> None:
        if self._session is not None:
            self._session.stopping.set()
            self._session.join(min(4 * POLL_S + (self.frame_s or 0), _STOP_S))

    def next_frame(self) -> Frame | None:
        """Waits only briefly. Raises the reason if the client has given up."""
        assert self._session is not None
        error = self._session.error  # read first, so that no frame before it is lost
        try:
            header, samples, follows_break = self._session.results.get(timeout=POLL_S)
        except queue.Empty:
            if error is not None:
                raise error from None
            return None
        tags = frame_tags(header, self._previous, follows_break)
        self._previous = header
        return Frame(samples, tags)
