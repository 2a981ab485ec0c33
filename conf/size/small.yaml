# A quarter of the papers' basin: 63 observations.
nx: 70
ny: 90
south: 37.5
north: 52.5
dx: 20.0e+3
dt: 1440.0
wind_stress: 0.135  # calibrated to altimetry: docs/ocean.md
viscosity: 200.0
spacing: 10
spin_up_years: 3.0
cycles: 72
