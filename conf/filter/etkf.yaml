# The ensemble transform Kalman filter.
_target_: roaf.estimator.filters.ETKF
L: 20
inflation: 1.0  # multiplies the anomalies after each analysis
rotate: false
noise_cov: null  # the observation variance to assume; null takes the true one
