"""Text to an immutable spec that remembers positions. Sees no data."""
