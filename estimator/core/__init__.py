"""What the public calls and the filters are built on: checks, covariances, solvers, kernels."""
