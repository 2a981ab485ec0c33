# @package _global_
# The cost figure: APEF in the paper's form.
hydra:
  sweeper:
    params:
      experiment: lorenz96_sakov
      filter: apef
      filter.form: paper
      seed: range(500,505)
