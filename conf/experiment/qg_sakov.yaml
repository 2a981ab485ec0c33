# @package _global_
# Sakov and Oke (2008), as DAPPER sets it up.
defaults:
  - override /model: quasi_geostrophic
  - override /filter: letkf

experiment:
  _target_: roaf.experiments.studies.quasi_geostrophic.QuasiGeostrophicTwin
  cycles: 300
  interval: 5.0
  burn_in: 50  # cycles left out of rms
  score: components
  observations: 300  # in each cycle
  noise_var: 4.0
  missing_share: 0.0
  moving: null  # the tracks shift already
  H: null  # a function of the states to observe, such as mine.observe
  climate: 400  # states of a long run, from which the truth and the filter start
  true_friction: null  # null takes the model's
  lag: null  # later cycles with which each estimate is smoothed
  keep: false  # store the truth, observations, analyses and spread
