# Every key and its type is in the schema (gpupricer/cli/schema.py); `gpupricer --cfg job` shows them.
# The model, the market and the contract describe the one trade that is priced when there is no book.
defaults:
  - schema
  - model: kou
  - market: default
  - contract: continuous
  - method: fast
  - executor: local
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
