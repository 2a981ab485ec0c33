"""Filters that carry their covariance as an ensemble of states."""
