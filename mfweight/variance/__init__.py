"""Sources of variance, as quadratic forms and as replicates, with their degrees of freedom."""
