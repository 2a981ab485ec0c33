# @package _global_
# The cost figure: the separable filters, at PEF's best length.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: chf,enoi,pef,apef,pef_online,pef_markov
      filter.structure.length: 220
      seed: range(200,205)
