# @package _global_
# The cost figure: LETKF tuned for ten members.
hydra:
  sweeper:
    params:
      experiment: lorenz96_sakov
      filter: letkf
      L: 10
      inflation: 1.02
      filter.localisation: 11
      seed: range(500,505)
