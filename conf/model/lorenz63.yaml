_target_: roaf.models.Lorenz63
sigma: 10.0
rho: 28.0
beta: 2.6666666666666665
dt: 0.005
scheme: euler  # or rk4
noise_cov: null  # per unit of time
