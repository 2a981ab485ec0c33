# @package _global_
# The calm ocean in the cost figure: the separable filters, at PEF's best length.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.09  # the quiet ocean, on which these settings were tuned
      filter: chf,enoi,pef,pef_online,pef_markov
      filter.amplitude: 0.03
      filter.structure.length: 220
      seed: range(200,205)
