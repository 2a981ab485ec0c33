L: 6
inflation: 1.06
rotate: true
localisation: 25.0  # grid points
