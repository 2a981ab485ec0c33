# @package _global_
# The calm ocean in the cost figure: PEF tuned for 3 cm of noise.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.09  # the quiet ocean, on which these settings were tuned
      experiment.noise_var: 9.0e-4
      filter: pef
      inflation: 30
      filter.amplitude: 0.03
      filter.structure.length: 220
      seed: range(200,205)
