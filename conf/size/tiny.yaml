# For trying a command out in seconds. It is too coarse for eddies.
nx: 12
ny: 14
south: 37.5
north: 52.5
dx: 80.0e+3
dt: 2400.0
wind_stress: 0.09
viscosity: 2000.0
spacing: 4
spin_up_years: 0.0
cycles: 8
