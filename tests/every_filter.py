"""One of each filter, for a model of three variables."""

import numpy as np

from roaf.estimator import filters as f

PHI = np.array([[0.9, 0.3, 0.0], [-0.3, 0.9, 0.1], [0.0, 0.0, 0.8]])
H2 = np.array([[1.0, 0, 0], [0, 0, 1]])
EVERY = {
    "kf": f.KF,
    "ekf": f.EKF,
    "enkf": lambda: f.EnKF(40),
    "enkf_local": lambda: f.EnKF(40, localisation=3),
    "enkf_2013": lambda: f.RiccatiEnKF(40),
    "etkf": lambda: f.ETKF(40, rotate=True, noise_cov=0.1),
    "letkf": lambda: f.LETKF(40, localisation=3, noise_cov=0.1),
    "etkf_adaptive": lambda: f.ETKF(40, "adaptive", noise_cov=0.1),
    "hybrid": lambda: f.Hybrid(40, localisation=3, noise_cov=0.1),
    "enoi": f.EnOI,
    "enoi_local": lambda: f.EnOI(localisation=3),
    "pef": lambda: f.PEF(L=3, amplitude=2),
    "apef": lambda: f.APEF(L=3, amplitude=2),
    "pef_online": lambda: f.OnlinePEF(L=3, amplitude=2),
    "pef_riccati": lambda: f.RiccatiPEF(L=3, amplitude=2),
    "pef_local": lambda: f.LocalPEF(L=2),
    "pef_markov": lambda: f.MarkovPEF(L=3, amplitude=2),
}


def simulate(Phi, H, q, r, times, seed=0, drift=0.0):
    rng, x, states = np.random.default_rng(seed), np.zeros(len(Phi)), []
    for _ in range(max(times)):
        states.append(x := Phi @ x + drift + np.sqrt(q) * rng.normal(size=len(x)))
    truths = np.array(states)[np.array(times) - 1]
    return truths, truths @ H.T + np.sqrt(r) * rng.normal(size=(len(times), len(H)))
