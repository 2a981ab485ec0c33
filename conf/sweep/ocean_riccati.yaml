# @package _global_
# PEF-RIC.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef_riccati
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
