# @package _global_
# PEF.
hydra:
  sweeper:
    params:
      experiment: lorenz
      filter: pef
      L: 1,2,3
      seed: range(20)
