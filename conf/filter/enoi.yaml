# Optimal interpolation with the covariance of a free run.
_target_: roaf.estimator.filters.EnOI
iterations: 1000  # cycles of that run
inflation: 1.0  # multiplies the covariance
localisation: null  # half-width of the taper, in the units of the model's positions
noise_cov: null  # the observation variance to assume; null takes the true one
