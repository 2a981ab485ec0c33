# @package _global_
# APEF in the paper's own form.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: apef
      filter.form: paper
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
