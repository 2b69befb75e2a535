"""The page on which a user checks and corrects beats, and its local server."""
