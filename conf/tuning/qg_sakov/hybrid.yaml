inflation: 1.012
localisation: 7.4  # grid points
weight: 0.06
caution: 2.5
amplitude: 100.0  # the norm over all points
