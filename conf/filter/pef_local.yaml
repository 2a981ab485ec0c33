# Localised Schur samples, blended over time.
_target_: roaf.estimator.filters.LocalPEF
L: 4
iterations: 72  # of the offline sampling procedure
amplitude: null  # of the perturbations, at most; null takes the initial error
localisation: null  # half-width of the taper; null follows the observations' spacing
noise_cov: null  # the observation variance to assume; null takes the true one
