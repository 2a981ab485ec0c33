# The local ensemble transform Kalman filter.
_target_: roaf.estimator.filters.LETKF
L: 20
inflation: 1.0  # multiplies the anomalies after each analysis; or `adaptive`
rotate: false
localisation: null  # half-width of the taper, in the units of the model's positions
caution: 0.0  # gives large innovations less weight, the more so with few members
balanced: false  # on a layered model, take the velocities from the thicknesses
noise_cov: null  # the observation variance to assume; null takes the true one
