"""What dates and covariates do to a series, which is taken out for the members and put back afterwards."""
