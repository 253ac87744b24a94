"""From a table of trades and its market data to checked columns of numbers."""
