# @package _global_
# Hoang and Baraille (2013), section 5, and (2014), section 5, on a surrogate for MICOM.
defaults:
  - override /model: ocean

experiment:
  _target_: roaf.experiments.studies.ocean.OceanTwin
  cycles: ${size.cycles}
  interval: 10.0  # days
  burn_in: null  # cycles left out of rms; null is half of them
  score: forecast
  spacing: ${size.spacing}  # cells between observations
  noise_var: 0.0  # m^2
  missing_share: 0.0
  moving: null  # sites by which the sensors shift each cycle, or random
  H: null  # a function of the states to observe, such as mine.observe
  spin_up_years: ${size.spin_up_years}
  shared_sampling: true  # all seeds take the same offline samples
  lag: null  # later cycles with which each estimate is smoothed
  keep: false  # store the truth, observations, analyses and spread
