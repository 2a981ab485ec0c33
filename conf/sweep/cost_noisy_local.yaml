# @package _global_
# The calm ocean in the cost figure, with 3 cm of noise.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.09  # the quiet ocean, on which these settings were tuned
      experiment.noise_var: 9.0e-4
      filter: pef_local
      seed: range(200,205)
