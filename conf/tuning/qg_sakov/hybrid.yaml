inflation: 1.05
localisation: 14.0  # grid points
amplitude: 100.0  # the norm over all points
