# Tuned for exact observations; docs/cost.md has other cases.
L: 20
inflation: 1.035
localisation: 140.0  # km
noise_cov: 1.0e-4  # m^2
caution: 4.0  # which lets a handful of members survive the first cycles
balanced: true
