"""The programs behind scripts/benchmark and scripts/validate, which write two pages of the docs."""
