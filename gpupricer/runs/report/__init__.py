"""The report of a run, as a web page."""
