defaults:
  - gpupricer_defaults   # every key of the command, with its default
  - _self_
  - override model: merton

barrels: 1000   # the program's own key

hydra:
  searchpath: [pkg://gpupricer.conf]
