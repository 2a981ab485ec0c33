# The ensemble transform Kalman filter.
_target_: roaf.estimator.filters.ETKF
L: 20
inflation: 1.0  # multiplies the anomalies after each analysis; or `adaptive`
rotate: false
balanced: false  # on a layered model, take the velocities from the thicknesses
noise_cov: null  # the observation variance to assume; null takes the true one
