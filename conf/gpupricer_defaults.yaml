# Every key and its type is in the schema (gpupricer/cli/schema.py); `gpupricer --cfg job` shows them.
# The model, the market and the contract describe the one trade that is priced when there is no book.
# Another Hydra program can include this file, since it leaves Hydra's own settings alone.
defaults:
  - gpupricer_schema
  - model: kou
  - market: default
  - contract: continuous
  - method: fast
  - executor: local
