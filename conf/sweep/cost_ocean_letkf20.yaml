# @package _global_
# The calm ocean in the cost figure: LETKF with 20 members.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.09  # the quiet ocean, on which these settings were tuned
      filter: letkf
      inflation: 1.035
      filter.caution: 0.0
      seed: range(200,205)
