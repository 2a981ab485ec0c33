L: 7
inflation: 1.04
rotate: true
localisation: 7.28  # grid points
