# @package _global_
# The calm ocean in the cost figure: LETKF tuned for five members.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.09  # the quiet ocean, on which these settings were tuned
      filter: letkf
      L: 5
      inflation: 1.04
      filter.localisation: 110
      filter.noise_cov: 1.0e-3
      filter.caution: 0.0
      seed: range(200,205)
