"""Probabilistic index regression on all pairs of people in different clusters. Arrays only."""
