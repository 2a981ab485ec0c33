"""What filters are put together from: samples, covariance structures, gains and a tuner."""
