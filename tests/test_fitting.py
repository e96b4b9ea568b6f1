# SPDX-License-Identifier: GPL-3.0-or-later
"""Fitting nulls to a recording's windows."""

import copy

import numpy as np
import pytest
from gnuradio.nearfar.control.fitting import Fitter
from gnuradio.nearfar.design.designer import Designer
from gnuradio.nearfar.estimation.subspace import eigenpairs
from gnuradio.nearfar.hardware.network import Network


def covariance_at(angles_deg, powers_db, antennas):
    waves = np.exp(1j * np.pi * np.outer(np.arange(antennas), np.cos(np.radians(angles_deg))))
    return waves * 10 ** (powers_db / 10) @ waves.conj().T + np.eye(antennas)


@pytest.mark.parametrize("seed", range(8))
def test_the_cheap_question_passes_every_refit_that_would_be_kept(seed):
    rng = np.random.default_rng(seed)
    antennas, count = (4, 1) if seed % 2 else (8, 2)
    angles = rng.permutation([40, 85, 130])[: count + 1] + rng.uniform(-10, 10, count + 1)
    powers = np.append(rng.uniform(30, 60, count), rng.uniform(0, 20))
    first = covariance_at(angles, powers, antennas)
    rows = Designer().for_signatures(eigenpairs(first)[1][:, :count]).matrix
    fitter = Fitter(Network(antennas, is_exact=True), count, first, rows)

    moves = np.geomspace(1e-5, 5, 40)
    later = np.array([covariance_at(angles + move, powers, antennas) for move in moves])
    asked = fitter.may_gain(*eigenpairs(later))
    kept = np.array([copy.copy(fitter).refit(each, *eigenpairs(each), True) for each in later])
    assert kept.any()
    assert asked[kept].all()
    assert np.sum(asked & ~kept) <= 6
