# @package _global_
# EnOI with the published gain.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: enoi
      filter.structure.vertical: enoi_2014
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
