"""The commands: Hydra's configuration, the batched sweep, and what the terminal shows."""
