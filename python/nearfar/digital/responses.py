# SPDX-License-Identifier: GPL-3.0-or-later
"""Learning how each channel responds to the references: a Kalman filter in information form.

In every cell, at time t, the N channels z are modelled from the terms x of terms.py:

    z = (taps + t U rates)^T x + the rest

The state is [taps; rates], with a column for each channel. U = [centre taps; the side taps as they
stand], so a source may move, and its echoes may turn or be mixed anew. With the cells' weights w, a
window gives the Gram matrix G = sum of w conj(x) x^T and the innovation c = sum of w conj(x) e^T,
where e is what the applied state has left. Then (Anderson and Moore, Optimal Filtering, 1979)

    information += G + loading        vector += c + G applied        state = information^-1 vector

G is only nearly Toeplitz. That slows the steps but leaves no error, because e is exact.

There is no process noise while the model holds, so a band keeps what it was taught. When the new
state leaves more of c than chance would, the filter forgets along the change that c shows.
"""

import numpy as np

from ..types import Array
from .algebra import add_to_diagonal, backward, cholesky, eigh, forward, hermitian, solve
from .terms import Terms, WeightedMoments

_MEMORY = 128  # windows learned from; the filters' error is then 34 dB under the rest
# Standard deviations before anything is learned. Rates are per window.
_SIGNATURE_ERROR, _ECHO, _IMAGE, _SPEED, _ECHO_SPEED = 0.1, 0.1, 0.03, 3e-3, 0.1
_ECHO_DELAY = 3.0  # samples; beyond it, taps are expected to fall as a fractional delay's do
_ROUNDING = 1e-6  # of the single-precision sums, relative to the Gram matrix's diagonal
_HELD = 100.0  # damping of a silent source's signature, over the window's information on another
# What counts as a change, over the mean that chance gives. One makes the next likely.
_MOTION, _FURTHER_MOTION, _NEW_RESPONSE, _DRIFT = 4.0, 2.0, 8.0, 1.5
_DRIFT_MEMORY = 0.75  # for each window; also what is kept of the information while it drifts
_MOST_BIAS = 4.0  # the most that a wanted signal is louder in the references than in the output
_LEAST_SHARE = 0.01  # of the residual, in any direction: a smaller error is not worth a filter
_MEASURABLE = 200.0  # energy of a filter's output over the residual: its gain is then known to 7%
_CURVE = 2.0  # margin on a source's curve, since that bends the same way every time
_RAMP_CHANGE = 0.5  # of the rates, when a network steps


def _shrunk(whitened: Array, freedom: float, residual: Array) -> Array:
    """James and Stein's shrinkage, for each principal component of the channels. By chance, each of
    `freedom` rows has the covariance `residual`."""
    powers, axes = eigh(whitened.conj().T @ whitened)
    shares = (axes * (residual @ axes.conj())).sum(axis=0).real
    chance = (shares + _LEAST_SHARE) * (freedom**0.5 + len(residual) ** 0.5) ** 2
    return whitened @ hermitian(axes, 1 - chance / np.maximum(powers, chance))


def _with_noise(known: Array, noise: Array) -> Array:
    """[information, vector] after the process noise D D^H, by the matrix inversion lemma."""
    size, seen = len(known), noise.conj().T @ known
    inner = add_to_diagonal(seen[:, :size] @ noise, 1)
    # Through a Cholesky factor, so that rounding cannot spoil the symmetry.
    root = forward(cholesky(inner), seen)
    return known - root[:, :size].conj().T @ root


class ResponseFilter:
    """`applied` is the state, less the parts that do not stand out of their own error."""

    def __init__(self, terms: Terms, signatures: Array, scales: Array) -> None:
        """`signatures` are N x K. `scales` widen what is expected of each reference's taps."""
        channels, count = signatures.shape
        self.terms, self._size = terms, terms.size + count + channels
        self.applied = np.zeros((self._size, channels), complex)
        self.applied[:count] = signatures.T

        deviations = _ECHO / np.hypot(1, terms.lags / _ECHO_DELAY)
        deviations[:count], deviations[terms.streams >= count] = _SIGNATURE_ERROR, _IMAGE
        deviations *= scales[terms.streams % count]
        speeds = np.repeat([_SPEED, _ECHO_SPEED], [count, channels])
        self._precisions = 1 / np.concatenate([deviations, speeds]) ** 2
        # The information matrix, with the information vectors beside it.
        self._prior = self._posterior = np.zeros((self._size, self._size + channels), complex)

        # [[U, 0], [0, I]]: the changes of the state that are a step along U, or one of the rates.
        width = count + channels
        self._changes = np.zeros((self._size, 2 * width), complex)
        self._changes[:count, :count], self._changes[terms.size :, width:] = (
            np.eye(count),
            np.eye(width),
        )
        self._motions = self._changes[: terms.size, :width]  # U
        self._measurable = np.zeros((channels, channels))
        self._damping = np.zeros((count, count), complex)
        self._drift = np.zeros((terms.size, channels), complex)
        self._is_taught = np.zeros(1, bool)  # for each bin
        self._elapsed = self._since_taught = 1.0
        self._calm = _MEMORY  # windows learned from since it last found motion
        self.windows = 0  # learned from, since it last forgot its filters

    @property
    def signatures(self) -> Array:
        return self.applied[: self.terms.count].T

    @property
    def side_taps(self) -> Array:
        return self.applied[self.terms.count : self.terms.size]

    @property
    def rates(self) -> Array:
        return self.applied[self.terms.size :]

    @property
    def tap_rates(self) -> Array:
        """Terms x N, per window."""
        return self._motions @ self.rates

    @property
    def _freedom(self) -> float:
        """The rank of U."""
        return self.terms.count + float(self._measurable.trace().real)

    def predict(self, elapsed: float) -> None:
        """Moves the time origin on by so many windows: taps += elapsed U rates."""
        count, taps, known = self.terms.count, self.terms.size, self._posterior
        step = elapsed * self._motions
        known[:, taps : self._size] -= known[:, :taps] @ step
        known[taps:] -= step.conj().T @ known[:taps]
        self.applied[:taps] += step @ self.rates
        self._motions[count:, count:] = self.side_taps @ self._measurable
        self._elapsed += elapsed
        # A source that turns each channel's phase at the rate v moves on a curve of v^2.
        if (speeds := (np.abs(self.rates[:count]) ** 2).sum(axis=1)).any():
            turns = self._changes[:, len(self.rates) :][:, :count] * (_CURVE * elapsed * speeds)
            self._posterior = _with_noise(known, turns)

    def expect_step(self, size: float) -> None:
        """The channels have been mixed anew, by weights that changed by this much."""
        steps, turns = np.split(self._changes, 2, axis=1)
        noise = np.hstack([size * steps, _RAMP_CHANGE * turns @ self.rates])
        self._posterior = _with_noise(self._posterior, noise)

    def begin_window(self) -> None:
        """Each `correct` that follows replaces the one before it."""
        self._prior = self._posterior * (1 - 1 / _MEMORY)
        information = self._prior[:, : self._size]
        information[:] = (information + information.conj().T) / 2  # or rounding errors would grow
        self._since_taught, self._elapsed = max(self._elapsed, 1), 0
        self.windows, self._calm = self.windows + 1, self._calm + 1

    def correct(self, moments: WeightedMoments, is_last: bool) -> float:
        """Returns the share of the weighted residual that it takes away, or 1 if it had to forget.

        Until the last, the residual that sets the weights overstates the error, and would hide what
        is significant. So the whole state is applied.
        """
        gram, news = self._news_in(moments)
        self._is_taught = self._is_taught | (moments.streams[0].trace().real > 0)
        factor, whitened = self._solve(news)
        state, has_forgotten = backward(factor, whitened), False
        for forget in (self._forget_motion, self._forget_all) if self._prior[0, 0] else ():
            unexplained = news[:, self._size :] - news[:, : self._size] @ state
            if forget(gram, unexplained, moments.bias):
                factor, whitened = self._solve(news)
                state, has_forgotten = backward(factor, whitened), True
        if is_last:
            self._forget_drift(
                gram, news[:, self._size :] - news[:, : self._size] @ state, moments.bias
            )
            state = self._significant(factor, whitened, moments.residual)
        step, self.applied = state - self.applied, state
        if is_last:
            self._measurable = self._measurable_in(gram)
        return 1.0 if has_forgotten else float(np.vdot(step, gram @ step).real / moments.snapshots)

    def _news_in(self, moments: WeightedMoments) -> tuple[Array, Array]:
        """G, and what the window adds to [information, vector]."""
        taps, motions, adjoint = self.terms.size, self._motions, self._motions.conj().T
        grams, innovations, loading = self.terms.sums(moments)
        gram = np.empty((self._size, self._size), complex)
        gram[:taps, :taps], gram[:taps, taps:] = grams[0], grams[1] @ motions
        gram[taps:, :taps], gram[taps:, taps:] = (
            gram[:taps, taps:].conj().T,
            adjoint @ grams[2] @ motions,
        )
        add_to_diagonal(gram, _ROUNDING * gram.diagonal())
        innovation = (
            np.concatenate([innovations[0], adjoint @ innovations[1]]) @ moments.unprojected.T
        )
        news = np.concatenate([gram, innovation + gram @ self.applied], axis=1)
        # Chance would otherwise walk a silent source's signature away.
        self._damping = _HELD * gram.diagonal()[: self.terms.count].real.max() * moments.silent
        news[:taps, :taps] += loading
        return gram, news

    def _solve(self, news: Array) -> tuple[Array, Array]:
        """L and L^-1 vector, for information = L L^H. What was expected before anything was learned
        is never forgotten. Its mean is zero, except that the signatures stay where they are."""
        count, size = self.terms.count, self._size
        self._posterior = self._prior + news
        information = add_to_diagonal(self._posterior[:, :size].copy("F"), self._precisions)
        vector = self._posterior[:, size:].copy("F")
        vector[:count] += self._precisions[:count, None] * self.applied[:count]
        information[:count, :count] += self._damping
        vector[:count] += self._damping @ self.applied[:count]
        factor = cholesky(information)
        return factor, forward(factor, vector)

    def _forget_motion(self, gram: Array, unexplained: Array, bias: float) -> bool:
        """Fits a step along U and a change of the rates. If they are no chance, they become process
        noise."""
        width, adjoint = len(self.rates), self._changes.conj().T
        shown = adjoint @ unexplained
        change = solve(add_to_diagonal(adjoint @ gram @ self._changes, 1), shown)
        limit, freedom = _FURTHER_MOTION if self._calm <= 2 else _MOTION, self._freedom
        if np.vdot(shown, change).real < limit * (2 * freedom + 1) + _MOST_BIAS * bias:
            return False
        step, turn = change[:width], change[width:]
        # One window shows a rate poorly, so that change counts only if it is no chance either.
        turn = turn * (np.vdot(shown[width:], turn).real > limit * (freedom + 1))
        steps, turns = np.split(self._changes, 2, axis=1)
        noise = np.hstack([steps @ step, turns @ step / self._since_taught, turns @ turn])
        self._prior, self._calm = _with_noise(self._prior, noise), 0
        return True

    def _forget_all(self, gram: Array, unexplained: Array, bias: float) -> bool:
        """Scales the information down to that of the error which the taps show."""
        taps = self.terms.size
        power, known = gram[:taps, :taps].trace().real, self._prior[:taps, :taps].trace().real
        error = np.vdot(unexplained[:taps], unexplained[:taps]).real / power
        if error < _NEW_RESPONSE + bias or known * error < power:
            return False
        self._prior *= power / (known * error)
        self.windows = 1
        return True

    def _forget_drift(self, gram: Array, unexplained: Array, bias: float) -> None:
        """A slow change of the filters is too small for one window to show, but adds up."""
        taps = self.terms.size
        scaled = unexplained[:taps] / np.sqrt(gram[:taps, :taps].trace().real + 1e-30)
        self._drift = _DRIFT_MEMORY * self._drift + np.sqrt(1 - _DRIFT_MEMORY**2) * scaled
        if np.vdot(self._drift, self._drift).real > _DRIFT + bias:
            self._posterior *= _DRIFT_MEMORY

    def _significant(self, factor: Array, whitened: Array, residual: Array) -> Array:
        """Each row of L^-1 vector holds what its term adds to those before it, and by chance is
        like the residual. So back substitution can shrink the rates, and then the side taps."""
        count, taps = self.terms.count, self.terms.size
        rates = backward(
            factor[taps:, taps:], _shrunk(whitened[taps:], self._freedom + 1, residual)
        )
        still = whitened[:taps] - factor[taps:, :taps].conj().T @ rates
        freedom = (taps - count) * np.count_nonzero(self._is_taught) / len(self._is_taught)
        still[count:] = _shrunk(still[count:], freedom, residual)
        return np.concatenate([backward(factor[:taps, :taps], still), rates])

    def _measurable_in(self, gram: Array) -> Array:
        """Projects on the mixes of the channels' filters whose gain one window shows well. A gain
        that is in doubt would scale whatever its filter does outside the source's band."""
        count, taps, sides = self.terms.count, self.terms.size, self.side_taps
        overlaps = gram[:taps, count:taps] @ sides
        centres = add_to_diagonal(gram[:count, :count].copy(), 1)
        energies = sides.conj().T @ overlaps[count:]
        energies -= overlaps[:count].conj().T @ solve(centres, overlaps[:count])
        values, axes = eigh(energies)
        return hermitian(axes, values > _MEASURABLE)
