"""How far to refine, and what error to own up to. docs/error-control.md is the guide to it."""
