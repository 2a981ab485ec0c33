# @package _global_
# Algorithm (24) with one, two and three modes.
hydra:
  sweeper:
    params:
      experiment: subspace
      m: 1,2,3
      seed: range(10)
