"""Before and around the fit: sample sizes, descriptive tables and intracluster correlations."""
