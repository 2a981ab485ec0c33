defaults:
  - roaf_schema
  - _self_
  - size: small
  - model: null
  - filter: pef
  - experiment: lorenz
  # A filter's settings for one experiment, where its general defaults do not suit.
  - optional tuning@filter: ${experiment}/${filter}

hydra:
  output_subdir: null  # MLflow holds the config
  job:
    name: roaf
