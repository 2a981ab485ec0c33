# @package _global_
# The cost figure: LETKF tuned for five members.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: letkf
      L: 5
      filter.localisation: 100
      filter.noise_cov: 1.0e-3
      seed: range(100,105)
