# @package _global_
# fig07, fig11 and fig12, with the filters that they are compared with.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: free,pef,chf,enoi,apef,pef_online
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
