# @package _global_
# Results: CHF and PEF with a long correlation in place of the fitted one.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef,chf
      filter.structure.length: 400
      seed: range(3)
