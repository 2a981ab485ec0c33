inflation: 1.15
localisation: 2.0  # grid points
