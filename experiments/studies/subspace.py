"""The 3 × 3 Monte-Carlo example of Hoang and Baraille (2014), equations (25) and (26)."""

from dataclasses import dataclass

import numpy as np

from roaf.estimator import estimate
from roaf.estimator.core.checks import as_count
from roaf.experiments.result import Result

M = np.array([[0.85, 0.525, 0.0], [0.525, 0.5625, 0.0], [0.0, 0.0, 0.64]])
H = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])


@dataclass
class Subspace:
    """`rms` is the RMS of the error's norm over the samples, and `rms_exact` its expectation."""

    m: int = 3
    identity_prior: bool = False
    samples: int = 100

    def __post_init__(self) -> None:
        as_count("m", self.m, 1, 3)
        as_count("samples", self.samples, 1, 10**6)
        if self.identity_prior and self.m != 3:
            raise ValueError("the identity prior has no leading modes, so m must be 3")

    def run(self, seed: int) -> Result:
        prior = np.eye(3) if self.identity_prior else M
        K = estimate(H, np.zeros(2), prior, rank=self.m, remainder=False).gain()
        missed = np.eye(3) - K @ H
        truths = (
            np.random.default_rng(seed).normal(size=(self.samples, 3)) @ np.linalg.cholesky(M).T
        )
        squares = np.sum((truths @ missed.T) ** 2, axis=1)
        running = np.sqrt(np.cumsum(squares) / np.arange(1, self.samples + 1))
        exact = np.sqrt(np.trace(missed @ M @ missed.T))
        return Result({"rms": running[-1], "rms_exact": exact}, {"rms_running": running})
