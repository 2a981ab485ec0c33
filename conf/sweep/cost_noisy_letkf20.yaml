# @package _global_
# The calm ocean in the cost figure: LETKF tuned for 20 members and 3 cm of noise.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.09  # the quiet ocean, on which these settings were tuned
      experiment.noise_var: 9.0e-4
      filter: letkf
      inflation: 1.02
      filter.localisation: 240
      filter.noise_cov: 1.0e-3
      filter.caution: 0.0
      seed: range(200,205)
