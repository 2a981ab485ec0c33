experiment:
  _target_: roaf.experiments.studies.twin.GaussianTwin
  cycles: 120
  interval: 1.0
  burn_in: 0
  score: norm
  observed:
  - 0
  - 2
  noise_var: 2.0
  missing_share: 0.0
  moving: null
  H: null
  positions: null
  initial_mean: null
  initial_var: 2.0
  lag: null
  keep: false
model:
  _target_: roaf.models.Lorenz63
  sigma: 10.0
  rho: 28.0
  beta: 2.6666666666666665
  dt: 0.005
  scheme: euler
  noise_cov:
  - 2.0
  - 12.13
  - 12.13
filter:
  _target_: roaf.estimator.filters.Free
seed: 0
