# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated air between the transmitters and the array."""

from typing import Any

import numpy as np

from .. import checks
from .._kernels import Ports
from ..arrays.geometry import as_geometry
from ..scene.channel import ArrayScene
from .framework.base import live
from .framework.stream import COMPLEX, StreamBlock

_BATCH = 16384  # samples at once: enough to share the cost of the calls, and still in the cache
_MOST_FRAMES = 64  # of those: each can have a filter for every antenna


class array_channel(StreamBlock):
    """y = G x + sum of h s + n. Inputs: the IT streams, then one interferer per angle.

    G is Rayleigh, new every `frame_length` samples or, with `fading` "static", drawn once.
    `carrier_hz` turns on the delay across the array, which limits a null's bandwidth.

    `keying` has rows of (source, period, on[, offset]), and `echoes` rows of (source, delay,
    level_db, angle_deg[, doppler_hz]). Sources count from 0, and times are in samples.
    `bandwidth_hz` confines a white interferer to that band at the same power; 0 does not.
    `chain_delays`, in samples for each antenna, delay the IT streams as well as the interferers.

    `coupling_db` is what an antenna takes from its nearest neighbour. `compression_db` is the
    amplifiers' input 1 dB compression point, over the IT power as `ratio_db` is. None is ideal.
    """

    def __init__(
        self,
        antennas: int = 4,
        streams: int = 2,
        angles_deg: Any = (70,),
        ratio_db: Any = 90,
        snr_db: float = 10,
        geometry: Any = "linear",
        spacing: float = 0.5,
        frame_length: int = 1024,
        fading: str = "block",
        drift_deg_per_s: Any = 0,
        antenna_error: tuple[float, float] = (0, 0),
        sample_rate_hz: float = 1e6,
        carrier_hz: float | None = None,
        seed: int = 0,
        keying: Any = (),
        echoes: Any = (),
        bandwidth_hz: Any = 0,
        chain_delays: Any = 0,
        *,
        coupling_db: float | None = None,
        compression_db: float | None = None,
    ) -> None:
        array = as_geometry(antennas, geometry, spacing)
        scene = ArrayScene(
            array,
            streams,
            angles_deg,
            fading,
            antenna_error,
            sample_rate_hz,
            carrier_hz,
            seed,
            keying,
            echoes,
            bandwidth_hz,
            chain_delays,
            coupling_db,
            compression_db,
        )
        scene.set_ratio(ratio_db)
        scene.set_snr(snr_db)
        scene.set_drift(drift_deg_per_s)
        window = checks.window("frame_length", frame_length)
        super().__init__(
            scene.streams + scene.sources, array.antennas, window, lookahead=scene.lookahead
        )
        self._scene = scene

    @live
    def set_angles_deg(self, angles_deg: Any) -> None:
        self._scene.set_angles(angles_deg)

    @live
    def set_ratio_db(self, ratio_db: Any) -> None:
        self._scene.set_ratio(ratio_db)

    @live
    def set_snr_db(self, snr_db: float) -> None:
        self._scene.set_snr(snr_db)

    @live
    def set_drift_deg_per_s(self, drift_deg_per_s: Any) -> None:
        self._scene.set_drift(drift_deg_per_s)

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        batch = min(max(_BATCH // self._window, 1), _MOST_FRAMES) * self._window
        samples = inputs.read(COMPLEX)
        if self._lookahead:
            samples = np.hstack([samples, self._ahead.read(COMPLEX)])
        for start in range(0, inputs.length, batch):
            end = min(start + batch, inputs.length)
            frames, following = samples[:, start:end], samples[:, end : end + self._lookahead]
            self._scene.receive_frames(
                frames, following, self._window, outputs.part(start, end - start)
            )
        return inputs.length
