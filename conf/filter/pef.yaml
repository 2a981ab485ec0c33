# The prediction-error filter.
_target_: roaf.estimator.filters.PEF
L: 1
m: null  # columns of P_r; null keeps all
basis: schur  # or eigen, or singular
iterations: 100  # of the offline sampling procedure
amplitude: null  # of the perturbations; null takes the initial standard deviation
inflation: 1.0  # multiplies the covariance
noise_cov: null  # the observation variance to assume; null takes the true one
