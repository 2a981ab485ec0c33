iterations: ${size.cycles}
amplitude: 0.03  # m of RMS SSH
