# @package _global_
# The cost figure: the tuned assumed variance, plus that of the noise.
hydra:
  sweeper:
    params:
      experiment: ocean
      experiment.noise_var: 9.0e-4
      filter: letkf
      L: 5
      filter.localisation: 100
      filter.noise_cov: 1.9e-3
      seed: range(100,105)
