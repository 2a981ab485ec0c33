# Tuned for exact observations; docs/cost.md has other cases.
L: 20
inflation: 1.035
localisation: 140.0  # km
noise_cov: 1.0e-4  # m^2
balanced: true
