# SPDX-License-Identifier: GPL-3.0-or-later
"""The plain loop over a recording."""

import numpy as np
import threadpoolctl
from gnuradio import nearfar
from gnuradio.nearfar.offline.chunks import Chunks
from support import noise


def test_blas_has_one_thread_while_a_recording_is_read(rng, tmp_path):
    def threads():
        return min(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

    np.save(tmp_path / "noise.npy", noise(rng, 2, 100))
    chunks = Chunks(nearfar.open_recording(tmp_path / "noise.npy"), [])
    with threadpoolctl.threadpool_limits(2):
        assert [threads() for _ in chunks.read(50, lambda _: None)] == [1, 1]
        assert threads() == 2
