"""Positions and distances, correlations in space, and optimal interpolation."""
