_target_: roaf.models.QuasiGeostrophic
size: 129  # points along a side
froude: 1600.0
rossby: 1.0e-5
friction: 2.0e-12
dt: 1.25
precision: single  # or double, which takes twice as long
