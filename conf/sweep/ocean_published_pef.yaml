# @package _global_
# PEF with the published gain.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef
      filter.structure.vertical: pef_2014
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
