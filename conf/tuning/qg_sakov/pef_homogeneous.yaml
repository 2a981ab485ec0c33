amplitude: 100.0  # the norm over all points
