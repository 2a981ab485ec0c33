# For exact observations. docs/cost.md tells how it was tuned.
L: 20
inflation: 1.015  # with 1.035, a member can blow up
localisation: 140.0  # km
noise_cov: 1.0e-4  # m^2
caution: 4.0  # which lets a handful of members survive the first cycles
balanced: true
