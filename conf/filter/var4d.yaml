# Strong-constraint 4D-Var.
_target_: roaf.estimator.filters.Var4D
lag: 1  # cycles in the window
inflation: 1.0  # multiplies the covariance at the window's start
background: null  # that covariance; null takes a free run's
iterations: 1000  # cycles of that run
amplitude: null  # how far from the first guess it starts; null takes the initial deviation
m: null  # leading modes to work in; null takes all, or 20 on a large model without derivatives
derivative: auto  # or jacobian, adjoint, differences
steps: 10  # the most Gauss-Newton steps
tolerance: 0.1  # the step, in standard deviations, below which it stops
noise_cov: null  # the observation variance to assume; null takes the true one
