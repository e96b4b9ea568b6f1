# SPDX-License-Identifier: GPL-3.0-or-later
"""The null's true depth on emulated boards, driven through pyadi-iio. A seed draws the board's
errors and the angles."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from ...control.base import LOCKED
from ...radios.phaser.driver import Phaser
from ...radios.phaser.emulated import EmulatedBoard, Scene, Strong
from ...radios.phaser.loop import PATIENCE, PhaserLoop
from ...types import Report


@contextmanager
def locked_loop(board: EmulatedBoard, seed: int) -> Iterator[PhaserLoop]:
    """Or as it is after PATIENCE captures, so that a failure counts."""
    with board:
        radio = Phaser(board.uri, board.sdr_uri, timeout_s=30)
        with closing(PhaserLoop(radio, lambda _: None, seed=seed)) as loop:
            loop.open()
            while loop.state != LOCKED and loop.captures < PATIENCE:
                loop.step()
            yield loop


def null_at_lock(seed: int, ratio_db: float = 60, is_rough: bool = False) -> Report:
    errors = {"gain_state_error": (0.3, 2.0)} if is_rough else {}
    board = EmulatedBoard(seed, Scene([Strong(ratio_db=ratio_db)]), **errors)  # type: ignore[arg-type]
    with locked_loop(board, seed) as loop:
        first, second = board.null_depth_db().tolist()
        return {"output_0_db": first, "output_1_db": second, "captures": loop.captures}


def null_in_motion(seed: int, drift_deg_per_s: float = 1, seconds: float = 20) -> Report:
    """Over both outputs of every capture after the lock. The source moves from the start, towards
    broadside, so that it stays in front of the board."""
    angle_deg = Scene().sources(seed)[0].angle_deg
    drift = drift_deg_per_s if angle_deg < 90 else -drift_deg_per_s
    board = EmulatedBoard(seed, Scene([Strong(angle_deg, drift_deg_per_s=drift)]))
    with locked_loop(board, seed) as loop:
        frozen, end_s, captures = board.settings(), board.time_s + seconds, loop.captures
        tracked, left, probes = [], [], 0
        while board.time_s < end_s:
            probes += loop.step().is_probe
            truth = board.history[-1]
            tracked.append(truth.null_depth_db)
            left.append(-10 * np.log10(board.physics.power_gains(frozen, truth.time_s)[:, 0]))
        return {
            "median_db": np.median(tracked),
            "fifth_percentile_db": np.percentile(tracked, 5),
            "frozen_median_db": np.median(left),
            "frozen_fifth_percentile_db": np.percentile(left, 5),
            "probe_share": probes / len(tracked),
            "captures": captures,
        }
