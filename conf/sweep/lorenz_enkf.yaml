# @package _global_
# The ensemble Kalman filter.
hydra:
  sweeper:
    params:
      experiment: lorenz
      filter: enkf
      L: 3,30,100
      seed: range(20)
