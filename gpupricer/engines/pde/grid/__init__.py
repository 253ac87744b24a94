"""Each problem's frame, mesh and time steps."""
