"""Each trade's own fixings, levels and curves, found among its underlying's."""
