# SPDX-License-Identifier: GPL-3.0-or-later
"""An extended Kalman filter for one row's leak, under any codes and at any time.

For a source with the coordinates c (K) in the signatures H (antennas x K), the row leaks

    y = sum over n of (H c)[n] w[n]        w[n] = join(parts[n]) + offset[n]
    parts[n, p] = gain[n, p] (nominal + known error)[code] + d[n, p, code]

The state is H, its velocity, the gains, the offsets and a d for each state in use. One window
measures one y for each source that is on. The network is never inverted, so each row learns alone.

With one still source the model is linear, because the gains absorb any error in H. Otherwise the
products of two errors are left out, and count as noise. Times are in windows. The filter and its
test of the normalised innovation squared (NIS) follow the book that estimation/kalman.py cites.
"""

from dataclasses import replace

import numpy as np

from ..estimation import kalman
from ..hardware.weighting import Weighting
from ..types import Array
from . import tuning
from .knowledge import RowKnowledge, parts_and_codes, places_in, state_keys


def most_states(parts: int) -> int:
    """That a row of so many parts holds in its filter. The oldest then go to its knowledge."""
    return 3 * parts + tuning.SPARE_STATES


class LeakFilter:
    def __init__(
        self,
        weighting: Weighting,
        known: RowKnowledge,
        signatures: Array,
        time: float,
        state_variance: float,
    ) -> None:
        """`state_variance` is that of a state never met. With 0, states have no errors."""
        self._weighting, self._known, self._time = weighting, known, time
        self._state_variance, self._shape = state_variance, signatures.shape
        antennas, count = signatures.shape
        has_gain_error = np.arange(known.gains.shape[1]) < weighting.shifters
        blocks: list[tuple[Array, Array | float]] = [
            (signatures, (count > 1) * tuning.SIGNATURE_ERROR**2 / antennas),
            (np.zeros_like(signatures), tuning.LIKELY_SPEED**2 / antennas),
            (known.gains, has_gain_error * tuning.HIDDEN_ERROR**2),
            (known.offsets, state_variance * bool(len(known.keys))),
        ]
        self._state = np.concatenate([mean.ravel() for mean, _ in blocks]).astype(complex)
        variances = [np.broadcast_to(variance, mean.shape).ravel() for mean, variance in blocks]
        self._covariance = np.diag(np.concatenate(variances)).astype(complex)
        ends = np.cumsum([0, *(mean.size for mean, _ in blocks)])
        self._place, self._speed, self._gains, self._offsets = map(slice, ends, ends[1:])
        self._first_error = int(ends[-1])
        self._keys, self._last_used = np.zeros(0, int), np.zeros(0)
        self._free = np.eye(signatures.size, dtype=complex)  # projects onto the ways H can move
        self._has_frame = False
        self._mean_nis = 1.0
        self.is_refuted = False  # if it takes the states to have no errors
        self.evidence = 0.0  # the log likelihood of what it has seen lately

    def signatures(self, time: float) -> Array:
        moved = self._state[self._place] + (time - self._time) * self._state[self._speed]
        return moved.reshape(self._shape)

    def smooth_weights(self, weights: Array) -> Array:
        """What continuous parts with these gains would make of them."""
        parts = self._weighting.split(weights) * self._state[self._gains].reshape(len(weights), -1)
        return self._weighting.join(parts) + self._state[self._offsets]

    def weights(self, codes: Array) -> Array:
        """`codes` ends in antennas x parts."""
        return self._weighting.join(self._parts(codes)[0]) + self._state[self._offsets]

    def _parts(self, codes: Array) -> tuple[Array, Array, Array, Array]:
        """Their values; those before the gains; the places of their d, or -1; else its variance."""
        keys = state_keys(codes)
        errors, variances = self._known.look_up(keys, self._state_variance)
        places = places_in(self._keys, keys)
        bare = self._weighting.parts_of(codes) + errors
        gains = self._state[self._gains].reshape(codes.shape[-2:])
        values = gains * bare + np.append(self._state[self._first_error :], 0)[places]
        return values, bare, places, variances * (places < 0)

    def _linearise(self, codes: Array, sources: Array, time: float) -> tuple[Array, Array, Array]:
        """For trials x antennas x parts and K x sources: y, its gradient by the state, and the
        variance that states outside the filter add. Each is trials x sources first."""
        values, bare, places, variances = self._parts(codes)
        weights = self._weighting.join(values) + self._state[self._offsets]
        heard = (self.signatures(time) @ sources).T
        slopes = heard[:, :, None] * self._weighting.slopes(values)[:, None]
        shape = (len(codes), len(heard), -1)
        gradient = np.zeros((*shape[:2], len(self._state) + 1), complex)
        by_place = weights[:, None, :, None] * sources.T[:, None, :]
        gradient[..., self._place] = by_place.reshape(shape)
        gradient[..., self._speed] = gradient[..., self._place] * (time - self._time)
        gradient[..., self._gains] = (slopes * bare[:, None]).reshape(shape)
        gradient[..., self._offsets] = heard
        columns = np.where(places < 0, -1, self._first_error + places).reshape(len(codes), 1, -1)
        np.put_along_axis(gradient, columns, slopes.reshape(shape), axis=-1)
        unmet = np.sum(np.abs(slopes) ** 2 * variances[:, None], axis=(-2, -1))
        return weights @ heard.T, gradient[..., :-1], unmet

    def expect(self, codes: Array, sources: Array, time: float) -> tuple[Array, Array]:
        """The leak's power under each set of codes: of its mean, and its variance."""
        leaks, gradient, unmet = self._linearise(codes, sources, time)
        variances = np.sum((gradient @ self._covariance) * gradient.conj(), axis=-1).real + unmet
        return np.sum(np.abs(leaks) ** 2, axis=1), np.maximum(variances.sum(axis=1), 0)

    def use_combiners(self, combiners: Array) -> Array:
        """Returns the matrix that takes their outputs to a source's coordinates.

        Measured so, the combiners' response C H stays as it is while the sources move. New ones
        measure on another scale, by their own hidden errors.
        """
        signatures, speed, covariance = self.signatures(self._time), self._speed, self._covariance
        frame, each = np.linalg.pinv(combiners @ signatures), np.eye(len(combiners))
        self._free = np.kron(np.eye(len(signatures)) - signatures @ frame @ combiners, each)
        for moving in (self._state, covariance):
            moving[speed] = self._free @ moving[speed]
        covariance[:, speed] = covariance[:, speed] @ self._free.conj().T
        if self._has_frame:
            mixing = np.kron(signatures @ signatures.conj().T, each)
            covariance[self._place, self._place] += tuning.HIDDEN_ERROR**2 * mixing
        self._has_frame = True
        return frame

    def _advance(self, time: float) -> float:
        place, speed, elapsed = self._place, self._speed, time - self._time
        self._state[place] += elapsed * self._state[speed]
        kalman.predict(self._covariance, place, speed, elapsed)
        # A phase that turns at a steady rate accelerates by the square of that rate.
        curving = np.sum(np.abs(self._state[speed]) ** 2) ** 2 / self._shape[0]
        self._add_motion(speed, curving * elapsed * (elapsed + tuning.MEMORY))
        self._time = time
        return elapsed

    def _add_motion(self, where: slice, variance: float) -> None:
        self._covariance[where, where] += variance * self._free @ self._free.conj().T

    def update(self, codes: Array, source: Array, leak: complex, noise: float, time: float) -> None:
        """`leak` was measured, with this variance, for the unit coordinates `source`."""
        elapsed = max(self._advance(time), 1)
        used = self._admit(codes, time)
        expected, gradient, _ = self._linearise(codes[None], source[:, None], time)
        error, gradient = leak - expected[0, 0], gradient[0, 0]
        cross = gradient @ self._covariance
        variance, power = max(np.vdot(gradient, cross).real, 0), abs(error) ** 2
        signature_variance = self._covariance.diagonal()[self._place].real.sum()
        noise += variance * (signature_variance + self._weighting.is_product * tuning.PRODUCT_ERROR)
        nis = power / (variance + noise)
        self.evidence *= tuning.EVIDENCE_MEMORY
        self.evidence -= np.log(variance + noise) + min(nis, tuning.LEAK_SURPRISE + np.log1p(nis))
        if len(used):
            self._mean_nis += tuning.NIS_SHARE * (min(nis, tuning.LEAK_SURPRISE) - self._mean_nis)
        if nis > tuning.LEAK_SURPRISE or self._mean_nis > tuning.MOST_MEAN_NIS:
            self._inflate(power, used, elapsed)
            cross = gradient @ self._covariance
            variance = max(np.vdot(gradient, cross).real, 0)
        root = np.sqrt(variance + noise)
        kalman.update(self._state, self._covariance, cross[None] / root, np.array([error / root]))

    def _inflate(self, power: float, used: Array, elapsed: float) -> None:
        """The model was too sure: of the source's course, of the states just `used` or, if this
        keeps happening, of every state. So a file from another board is unlearned."""
        moved = min(power, (tuning.LIKELY_SPEED * elapsed) ** 2) if len(used) else power
        self._add_motion(self._place, moved / self._shape[0])
        self._add_motion(self._speed, moved / self._shape[0] / (elapsed + tuning.MEMORY) ** 2)
        if self._mean_nis > tuning.MOST_MEAN_NIS:
            self.is_refuted |= not self._state_variance and power > tuning.REFUTING_MISS
            self._mean_nis, used = 1.0, np.arange(self._gains.start, len(self._state))
            self._known = replace(self._known, variances=np.maximum(self._known.variances, power))
        self._covariance[used, used] += power

    def _admit(self, codes: Array, time: float) -> Array:
        """Gives these states places in the filter. Returns those that were not in use just now."""
        if not self._state_variance:
            return np.zeros(0, int)
        keys = state_keys(codes).ravel()
        if len(self._keys) + len(keys) > most_states(len(keys)):
            self._retire(np.argsort(self._last_used, kind="stable")[: len(self._keys) // 8])
        new = keys[places_in(self._keys, keys) < 0]
        if len(new):
            self._keys, self._last_used = np.r_[self._keys, new], np.r_[self._last_used, 0.0 * new]
            self._state = np.pad(self._state, (0, len(new)))
            self._covariance = np.pad(self._covariance, (0, len(new)))
            places = np.arange(len(self._state) - len(new), len(self._state))
            self._covariance[places, places] = self._known.look_up(new, self._state_variance)[1]
        places = places_in(self._keys, keys)
        changed = places[self._last_used[places] < max(self._last_used.max(), 1e-9)]
        self._last_used[places] = time
        return self._first_error + changed

    def _retire(self, places: Array) -> None:
        self._known = self._known_with(places)
        self._keys, self._last_used = (np.delete(a, places) for a in (self._keys, self._last_used))
        kept = np.delete(np.arange(len(self._state)), self._first_error + places)
        self._state, self._covariance = self._state[kept], self._covariance[np.ix_(kept, kept)]

    def _known_with(self, places: Array) -> RowKnowledge:
        """A state's variance is taken apart from its shifter's gain and offset, which no leak
        shows and which every new filter learns again."""
        parts, codes = parts_and_codes(self._keys)
        stages, variances = self._weighting.stages, np.zeros(len(parts))
        for part in np.unique(parts[places]):
            own = np.flatnonzero(parts == part)
            covariance = self._covariance[np.ix_(self._first_error + own, self._first_error + own)]
            if len(own) >= tuning.STATES_TO_SEPARATE:
                hidden = np.c_[np.ones(len(own)), stages[part % len(stages)].values[codes[own]]]
                others = np.eye(len(own)) - hidden @ np.linalg.pinv(hidden)
                covariance = others @ covariance @ others * len(own) / (len(own) - 2)
            variances[own] = np.abs(covariance.diagonal())
        keys, gains = self._keys[places], self._state[self._gains][parts[places]]
        errors = self._known.look_up(keys, 0)[0] + self._state[self._first_error + places] / gains
        return self._known.with_states(keys, errors, variances[places])

    def knowledge(self) -> RowKnowledge:
        return replace(
            self._known_with(np.arange(len(self._keys))),
            gains=self._state[self._gains].reshape(self._known.gains.shape).copy(),
            offsets=self._state[self._offsets].copy(),
        )
