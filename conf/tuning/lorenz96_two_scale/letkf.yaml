L: 7
inflation: 1.2
rotate: true
localisation: 4.0  # grid points
