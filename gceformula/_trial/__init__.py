"""A spec and a frame to checked arrays. The one place that cleans input."""
