# @package _global_
# The calm ocean in the cost figure: PEF-RIC at the cost of pef_local.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.09  # the quiet ocean, on which these settings were tuned
      filter: pef_riccati
      L: 4
      filter.amplitude: 0.03
      filter.structure.length: 220
      seed: range(200,205)
