L: 20
inflation: 1.25
rotate: true
localisation: 4.0  # grid points
