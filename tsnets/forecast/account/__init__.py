"""The account of a fit: its evidence, what can be said of the series, and the summary of both."""
