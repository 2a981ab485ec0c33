L: 25
inflation: 1.04
localisation: 18.2  # grid points
