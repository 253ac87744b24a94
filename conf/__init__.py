"""`pkg://gpupricer.conf`. Hydra imports it to search it, which adds the groups that are classes."""

from gpupricer.cli.schema import register

register()
