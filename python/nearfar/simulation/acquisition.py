# SPDX-License-Identifier: GPL-3.0-or-later
"""Telling an error counter when a digital canceller with no front end has found its source."""

from typing import Any

import numpy as np

from .._kernels import Ports
from ..blocks.digital_canceller import digital_canceller
from ..blocks.framework.messages import STATE_TAG
from ..blocks.framework.stream import COMPLEX
from ..control.base import ACQUIRING, LOCKED


class TaggingCanceller(digital_canceller):
    """Until it first subtracts, a canceller's output is a copy of its input."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._has_subtracted = False
        self._tag(0, STATE_TAG, ACQUIRING)

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        count = super()._process(inputs, outputs)
        if not self._has_subtracted:
            changed = (outputs.part(0, count).read(COMPLEX) != inputs.read(COMPLEX)).any(axis=0)
            if changed.any():
                self._has_subtracted = True
                start = int(np.argmax(changed)) // self._window * self._window
                self._tag(self._read + start, STATE_TAG, LOCKED)
        return count
