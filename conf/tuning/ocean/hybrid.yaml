iterations: ${size.cycles}
amplitude: 0.08  # m of RMS SSH
inflation: 1.035
localisation: 200.0  # km
noise_cov: 1.0e-4  # m^2
caution: 4.0
balanced: true
