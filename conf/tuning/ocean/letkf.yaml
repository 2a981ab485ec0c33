L: 20
inflation: 1.05
localisation: 200.0  # km
noise_cov: 1.0e-4  # m^2
balanced: true
