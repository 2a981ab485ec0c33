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
  moving: null  # sites by which the sensors shift each cycle, or random
  H: null  # a function of the states to observe, such as mine.observe
  positions: null  # of that function's values, to localise: a list, or model
  initial_mean: [1.509, -1.531, 25.46]
  initial_var: 2.0
  lag: null  # later cycles with which each estimate is smoothed
  keep: false  # store the truth, observations, analyses and spread
