# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's Fourier scheme for one source: align its phases, then drop the all-ones row."""

import numpy as np

from ..deferred import linalg
from .method import Problem, Solution


def design(problem: Problem) -> Solution:
    """F R, with F the Fourier matrix less its first row and R the phase compensation."""
    signature = problem.signatures[:, 0]
    return Solution(linalg.dft(len(signature))[1:] * np.exp(-1j * np.angle(signature)), "fourier")
