# The iterative ensemble Kalman smoother.
_target_: roaf.estimator.filters.IEnKS
L: 20
lag: 1  # cycles in the window
inflation: 1.0  # multiplies the anomalies after each analysis; or `adaptive`
rotate: false
steps: 10  # the most Gauss-Newton steps
tolerance: 0.1  # the step, in standard deviations, below which it stops
balanced: false  # on a layered model, take the velocities from the thicknesses
noise_cov: null  # the observation variance to assume; null takes the true one
