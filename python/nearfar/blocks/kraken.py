# SPDX-License-Identifier: GPL-3.0-or-later
"""The KrakenSDR source block."""

from .._kernels import Ports
from ..radios.heimdall import HeimdallClient
from .framework.base import live, log
from .framework.stream import StreamBlock, move_samples


class kraken_source(StreamBlock):
    """Streams coherent frames from Heimdall, less stale, calibration and unsynchronised ones.

    None leaves the frequency or gain as Heimdall has it. A connection that is silent for
    `timeout_s` beyond the time that frames take is made again; after `give_up_s` beyond it without
    a frame, the flowgraph ends.
    """

    def __init__(
        self,
        host: str = "127.0.0.1",
        channels: int = 5,
        frequency_hz: float | None = None,
        gain_db: float | None = None,
        data_port: int = 5000,
        control_port: int = 5001,
        timeout_s: float = 5,
        give_up_s: float | None = 15,
    ) -> None:
        self._client = HeimdallClient(
            host,
            channels,
            data_port,
            control_port,
            timeout_s,
            give_up_s,
            lambda text: log.warning("kraken_source: %s", text),
        )
        if frequency_hz is not None:
            self._client.set_frequency(frequency_hz)
        if gain_db is not None:
            self._client.set_gain(gain_db)
        super().__init__(0, self._client.channels)
        self._rest: Ports | None = None
        self.set_blkd_input_timer_value(1)  # the client does the waiting

    @live
    def set_frequency_hz(self, frequency_hz: float | None) -> None:
        if frequency_hz is not None:
            self._client.set_frequency(frequency_hz)

    @live
    def set_gain_db(self, gain_db: float | None) -> None:
        if gain_db is not None:
            self._client.set_gain(gain_db)

    def _on_start(self) -> None:
        super()._on_start()
        self._client.start()

    def _on_stop(self) -> None:
        self._client.stop()
        super()._on_stop()

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        if self._rest is None:
            frame = self._client.next_frame()
            if frame is None:
                return 0
            for key, value in frame.tags.items():
                self._tag(self._written, key, value)
            self._rest = Ports(frame.samples)
        count, self._rest = move_samples(self._rest, outputs)
        return count
