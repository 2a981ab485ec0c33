# @package _global_
# Hoang and Baraille (2013), section 4.
defaults:
  - override /model: lorenz63

model:
  noise_cov: [2.0, 12.13, 12.13]

experiment:
  _target_: roaf.experiments.studies.twin.GaussianTwin
  cycles: 100
  interval: 1.0
  burn_in: 0  # cycles left out of rms
  score: norm
  observed: [0, 2]  # a list of components from 0, or a stride
  noise_var: 2.0
  missing_share: 0.0
  moving: null  # sites by which the sensors shift each cycle, or random
  H: null  # a function of the states to observe, such as mine.observe
  positions: null  # of that function's values, to localise: a list, or model
  initial_mean: null  # null takes the model's initial_state
  initial_var: 2.0
  lag: null  # later cycles with which each estimate is smoothed
  keep: false  # store the truth, observations, analyses and spread
