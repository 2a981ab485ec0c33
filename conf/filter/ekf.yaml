# The extended Kalman filter.
_target_: roaf.estimator.filters.EKF
inflation: 1.0  # multiplies the covariance each cycle
noise_cov: null  # the observation variance to assume; null takes the true one
