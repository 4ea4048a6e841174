"""Census tables."""
