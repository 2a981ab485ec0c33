localisation: 3.0  # grid points
