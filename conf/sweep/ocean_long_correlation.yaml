# @package _global_
# CHF and PEF with a long correlation.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef,chf
      filter.structure.length: 400
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
