defaults:
  - roaf_schema
  - _self_
  - experiment: subspace

hydra:
  output_subdir: null  # MLflow holds the config
  job:
    name: roaf
