# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.nearfar.estimation import kalman
from support import noise


def test_the_prediction_is_that_of_the_transition_matrix(rng):
    root, transition = noise(rng, 5, 5), np.eye(5)
    transition[[0, 1], [2, 3]] = 0.7
    covariance = root @ root.conj().T
    expected = transition @ covariance @ transition.T
    kalman.predict(covariance, slice(2), slice(2, 4), 0.7)
    assert covariance == pytest.approx(expected)


@pytest.mark.parametrize("kind", [np.real, np.asarray])
def test_updates_give_the_batch_least_squares_solution(rng, kind):
    models, values = (kind(noise(rng, *shape).astype(complex)) for shape in ((6, 2, 4), (6, 2)))
    state, covariance = np.zeros(4, models.dtype), np.eye(4, dtype=models.dtype)
    for model, value in zip(models, values, strict=True):
        root = np.linalg.cholesky(model @ covariance @ model.conj().T + np.eye(2))
        whitener = np.linalg.inv(root)
        innovation = whitener @ (value - model @ state)
        kalman.update(state, covariance, whitener @ model @ covariance, innovation)
    stacked = models.reshape(-1, 4)
    expected = np.linalg.inv(np.eye(4) + stacked.conj().T @ stacked)
    assert covariance == pytest.approx(expected)
    assert state == pytest.approx(expected @ stacked.conj().T @ values.ravel())
