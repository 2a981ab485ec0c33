# @package _global_
# The cost figure: LETKF tuned for five members.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: letkf
      L: 5
      inflation: 1.002
      filter.localisation: 144
      filter.noise_cov: 3.0e-4
      filter.caution: 2.0
      seed: range(500,505)
