"""The steps of a fit: validate the members, weigh them, calibrate the result, and refit."""
