# @package _global_
# The cost figure: filters that run on their defaults.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: free,pef_local,letkf
      seed: range(200,205)
