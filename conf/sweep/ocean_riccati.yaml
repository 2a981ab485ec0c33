# @package _global_
# fig08: PEF-RIC.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef_riccati
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
