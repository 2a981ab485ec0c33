# @package _global_
# The papers' filters and their baselines.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: free,pef,chf,enoi,apef,pef_online
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
