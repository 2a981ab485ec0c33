# @package _global_
# The calm ocean in the cost figure: APEF in the paper's form.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.09  # the quiet ocean, on which these settings were tuned
      filter: apef
      filter.form: paper
      filter.amplitude: 0.03
      filter.structure.length: 220
      seed: range(200,205)
