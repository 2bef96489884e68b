"""Forecasting with a file of format 1 or 2, whose members were fitted to series that these rules had prepared.

Nothing here is used by a new fit. Its numbers are part of what those files mean, and must not be tuned.
"""
