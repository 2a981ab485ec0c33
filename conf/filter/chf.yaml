# The Cooper-Haines filter, for a layered ocean.
_target_: roaf.estimator.filters.CHF
noise_cov: null  # the observation variance to assume; null takes the true one
