# @package _global_
# The cost figure: LETKF tuned for five members.
hydra:
  sweeper:
    params:
      experiment: lorenz96_sakov
      filter: letkf
      L: 5
      inflation: 1.05
      filter.localisation: 5
      seed: range(500,505)
