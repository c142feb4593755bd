"""Awkward but honest trials, for every pair of features, with their true effects."""
