"""Weights on people and replicates of clusters: the design, and who was lost. Arrays only."""
