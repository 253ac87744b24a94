# The command's configuration.
defaults:
  - gpupricer_defaults
  - _self_
  - experiment: null
  - override hydra/sweeper: gpupricer
  - override hydra/help: gpupricer
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  # A plain run leaves nothing behind but what was asked for.
  output_subdir: null
  run:
    dir: .
  job:
    name: gpupricer
    chdir: false
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
