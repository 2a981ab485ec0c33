_target_: roaf.models.Lorenz96TwoScale
slow: 36
fast: 10  # for each slow variable
forcing: 10.0
coupling: 1.0  # h
amplitude_ratio: 10.0  # b
speed_ratio: 10.0  # c
dt: 0.005
noise_cov: null  # per unit of time
