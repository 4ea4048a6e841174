"""The one likelihood that joins any model to any list of sources."""
