# @package _global_
# DAPPER's Lorenz-63 benchmark.
defaults:
  - override /model: lorenz63

model:
  dt: 0.01
  scheme: rk4

experiment:
  _target_: roaf.experiments.studies.twin.GaussianTwin
  cycles: 1001
  interval: 0.25
  burn_in: 64  # cycles left out of rms
  score: components
  observed: 1  # a list of components from 0, or a stride
  noise_var: 2.0
  missing_share: 0.0
  initial_mean: [1.509, -1.531, 25.46]
  initial_var: 2.0
