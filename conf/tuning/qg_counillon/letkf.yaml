L: 25
inflation: 1.15
localisation: 32.2  # grid points
