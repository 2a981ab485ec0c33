m: 10
steps: 1  # each costs 1 + m runs of the ocean
iterations: ${size.cycles}
noise_cov: 1.0e-4  # m^2
amplitude: 0.08  # m of RMS SSH, by which the free run starts off the first guess
