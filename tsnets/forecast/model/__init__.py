"""The fitted forecaster as one module, and the views of it."""
