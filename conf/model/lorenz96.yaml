_target_: roaf.models.Lorenz96
n: 40
forcing: 8.0
dt: 0.05
noise_cov: null  # per unit of time
