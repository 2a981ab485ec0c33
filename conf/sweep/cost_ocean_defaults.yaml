# @package _global_
# The calm ocean in the cost figure: filters that run on their defaults.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.09  # the quiet ocean, on which these settings were tuned
      filter: free,pef_local
      seed: range(200,205)
