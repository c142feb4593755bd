"""The estimating equation and its covariances. Arrays only."""
