# @package _global_
# Model error: the truth has fast variables, which the filter's model lacks.
defaults:
  - /model@truth: lorenz96_two_scale
  - _self_
  - override /model: lorenz96

experiment:
  _target_: roaf.experiments.studies.twin.GaussianTwin
  cycles: 1280
  interval: 0.05
  burn_in: 120  # cycles left out of rms
  score: components
  observed: 1  # a list of components from 0, or a stride
  noise_var: 1.0
  missing_share: 0.0
  moving: null  # sites by which the sensors shift each cycle, or random
  H: null  # a function of the states to observe, such as mine.observe
  positions: null  # of that function's values, to localise: a list, or model
  initial_mean: null  # null takes the model's initial_state
  initial_var: 0.01
  lag: null  # later cycles with which each estimate is smoothed
  keep: false  # store the truth, observations, analyses and spread

model:
  n: 36
  forcing: 10.0

truth:
  slow: ${model.n}
