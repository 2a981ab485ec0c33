# The ensemble filter of Hoang and Baraille (2013), section 4.2, read literally.
_target_: roaf.estimator.filters.RiccatiEnKF
L: 20  # perturbations of the estimate
noise_cov: null  # the observation variance to assume; null takes the true one
