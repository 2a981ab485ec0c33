# @package _global_
# DAPPER's Kuramoto-Sivashinsky benchmark, at a tenth of its length.
defaults:
  - override /model: kuramoto_sivashinsky

experiment:
  _target_: roaf.experiments.studies.twin.GaussianTwin
  cycles: 2000
  interval: 1.0
  burn_in: 200  # cycles left out of rms
  score: components
  observed: 1  # a list of components from 0, or a stride
  noise_var: 1.0
  missing_share: 0.0
  moving: null  # sites by which the sensors shift each cycle, or random
  H: null  # a function of the states to observe, such as mine.observe
  positions: null  # of that function's values, to localise: a list, or model
  initial_mean: null  # null takes the model's initial_state
  initial_var: 0.001
  lag: null  # later cycles with which each estimate is smoothed
  keep: false  # store the truth, observations, analyses and spread
