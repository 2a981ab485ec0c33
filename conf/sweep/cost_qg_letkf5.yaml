# @package _global_
# The cost figure: LETKF tuned for five members.
hydra:
  sweeper:
    params:
      experiment: qg_sakov
      filter: letkf
      L: 5
      inflation: 1.026
      filter.localisation: 5.2
      filter.caution: 0.64
      seed: range(500,505)
