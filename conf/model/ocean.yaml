_target_: roaf.models.Ocean
nx: ${size.nx}
ny: ${size.ny}
south: ${size.south}  # degrees north
north: ${size.north}
dx: ${size.dx}  # m
dt: ${size.dt}  # s
precision: single  # or double, which takes twice as long
thicknesses: [440.0, 400.0, 660.0, 3000.0]  # m
reduced_gravities: [0.026, 0.016, 0.01075]  # m/s^2
wind_stress: ${oc.select:size.wind_stress,0.09}  # N/m^2
viscosity: ${size.viscosity}  # m^2/s
bottom_drag: 5.0e-8  # 1/s
