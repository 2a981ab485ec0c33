# @package _global_
# fig01 and fig02: the ensemble Kalman filter.
hydra:
  sweeper:
    params:
      experiment: lorenz
      filter: enkf
      L: 3,30,100
      seed: range(20)
