# @package _global_
# Counillon, Sakov and Bertino (2009): the filter's model has ten times the truth's friction.
defaults: [qg_sakov, _self_]

experiment:
  interval: 12.5
  burn_in: 10
  score: forecast_components
  true_friction: 2.0e-12

model:
  friction: 2.0e-11
