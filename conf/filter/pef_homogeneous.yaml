# PEF with a covariance that is estimated as a function of distance.
_target_: roaf.estimator.filters.HomogeneousPEF
iterations: 100  # of the offline sampling procedure
amplitude: null  # of the perturbations; null takes the initial standard deviation
inflation: adaptive  # multiplies the covariance; or a number
noise_cov: null  # the observation variance to assume; null takes the true one
