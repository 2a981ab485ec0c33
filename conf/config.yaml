defaults:
  - roaf_schema
  - _self_
  - size: small
  - model: null
  - filter: pef
  - experiment: lorenz
  # A filter's settings for one experiment, where its general defaults do not suit.
  - optional tuning@filter: ${experiment}/${filter}
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  output_subdir: null  # MLflow holds the config
  job:
    name: roaf
  sweep:
    dir: ${oc.env:ROAF_CACHE,.roaf}/launches/${now:%Y-%m-%d_%H-%M-%S_%f}
