"""From data to a `Fit`, and its file."""
