"""Working models and learners, which predict the score of a pair. Arrays only."""
