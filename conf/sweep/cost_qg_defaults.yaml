# @package _global_
# The cost figure: filters that run on their defaults.
hydra:
  sweeper:
    params:
      experiment: qg_sakov
      filter: pef_local,hybrid,letkf
      seed: range(500,505)
