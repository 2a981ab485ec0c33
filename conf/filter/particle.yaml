# The regularised bootstrap particle filter.
_target_: roaf.estimator.filters.ParticleFilter
L: 800
bandwidth: 0.9  # of the noise on resampled copies, as a multiple of Scott's rule
threshold: 0.2  # the effective share of particles below which it resamples
noise_cov: null  # the observation variance to assume; null takes the true one
