"""Analyses that are built on models and results."""
