# @package _global_
# fig04 to fig07, fig10 to fig12, and the maps.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: free,pef,chf,enoi,apef,pef_online
      seed: range(3)
