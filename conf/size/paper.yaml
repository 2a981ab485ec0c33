# The papers' basin: 302,400 variables and 252 observations.
nx: 140
ny: 180
south: 30.0
north: 60.0
dx: 20.0e+3
dt: 1440.0
wind_stress: 0.21  # calibrated to altimetry: docs/ocean.md
viscosity: 200.0
spacing: 10
spin_up_years: 6.0
cycles: 72
few_seeds: range(300,305)  # for most of the ocean's files in conf/sweep
