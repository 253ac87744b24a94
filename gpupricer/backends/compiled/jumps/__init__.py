"""The jump term, as the two operators that the march may call."""
