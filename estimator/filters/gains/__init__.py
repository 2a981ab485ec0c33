"""Gains as operators on innovations. None holds a p × p array for many observations."""
