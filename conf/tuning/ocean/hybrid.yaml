iterations: ${size.cycles}
amplitude: 0.08  # m of RMS SSH
inflation: 1.01
localisation: 260.0  # km
weight: 0.12
noise_cov: 1.0e-4  # m^2
caution: 4.0
balanced: true
