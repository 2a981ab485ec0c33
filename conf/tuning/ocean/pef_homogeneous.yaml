iterations: ${size.cycles}
amplitude: 0.04  # m of RMS SSH, about the size of the error
