# SPDX-License-Identifier: GPL-3.0-or-later
"""A decoder that is told the channel, for comparing simulations with theory.

It is given the true response H = W A G, from the very scene and network that made its samples. A is
the gain that compressed amplifiers leave to a weak signal.

Everything else in them, z - H x with the data that was sent, is its noise. That holds whatever
the scene and the hardware do, so nothing of theirs is modelled again here.
"""

from typing import Any

import numpy as np

from .._kernels import Ports
from ..blocks.canceller import analog_canceller
from ..blocks.channel import array_channel
from ..blocks.decoders import mimo_decoder
from ..blocks.framework.stream import COMPLEX
from ..blocks.front_end import adaptive_front_end
from ..deferred import linalg
from ..hardware.emulation import EmulatedNetwork
from ..link.detectors import Link
from ..scene.channel import ArrayScene
from ..types import Array


class OpenChannel(array_channel):
    @property
    def scene(self) -> ArrayScene:
        return self._scene


class _OpenNetwork:
    _emulation: EmulatedNetwork

    def keep_weights(self) -> dict[int, Array]:
        """From now on, fills the result with the true weights by the sample they start at."""
        self._emulation.history = {}
        return self._emulation.history


class OpenCanceller(analog_canceller, _OpenNetwork):
    pass


class OpenFrontEnd(adaptive_front_end, _OpenNetwork):
    pass


def _without_chance(measured: Array, thermal: Array, samples: int) -> Array:
    """The covariance, less the structure that chance gives to so few samples of thermal noise.

    Left in, it would let the decoder cancel this frame's own noise, and beat theory.
    """
    values, vectors = linalg.eigh(measured, thermal)
    scatter = np.sqrt(len(values) / samples)
    values = np.maximum(values, 1e-14 * values[-1])
    by_chance = values <= max(values[0], 1) * ((1 + scatter) / max(1 - scatter, 0.1)) ** 2
    values[by_chance] = max(values[by_chance].mean(), 1)
    axes = thermal @ vectors
    return (axes * values) @ axes.conj().T


class IdealDecoder(mimo_decoder):
    def __init__(
        self,
        scene: ArrayScene,
        history: dict[int, Array],
        seed: int,
        *arguments: Any,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, **options)
        self._scene, self._history, self._seed = scene, history, seed
        self._weights = np.eye(scene.geometry.antennas)
        self._amplifier_gains: dict[int, Array] = {}
        scene.weak_gains = self._amplifier_gains

    def _link(self, index: int, frame: Ports) -> Link:
        for start in sorted(
            start for start in list(self._history) if start <= index * self._window
        ):
            self._weights = self._history.pop(start)
        received = frame.read(COMPLEX).astype(complex)
        live = received.any(axis=1)
        weights = self._weights[: len(live)] * live[:, None] * self._amplifier_gains.pop(index, 1)
        response = weights @ self._scene.response(index)
        sent = self._frame.assemble(self._frame.test_data(self._seed, index))[:, : frame.length]
        rest = received - response @ sent
        measured = rest @ rest.conj().T / frame.length + np.diag(~live)
        thermal = (weights * self._scene.noise_powers()) @ weights.conj().T + np.diag(~live)
        thermal += np.diag(1e-12 * (measured + thermal).diagonal().real)
        return Link.known(response, _without_chance(measured, thermal, frame.length))

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        return self._decode_each(inputs, outputs)
