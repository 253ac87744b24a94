"""Tables in and out: one reader for every input, as people save them, and one writer."""
