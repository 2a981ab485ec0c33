"""A covariance from samples: blends, their calibration, gap filling and fitting."""
