# @package _global_
# The cost figure: filters that run on their defaults.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef_local,free,enoi,pef,hybrid,letkf
      seed: range(500,505)
