"""Laws with infinitely many small jumps, and the finite mixtures that stand for them."""
