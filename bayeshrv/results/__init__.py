"""What users call for one recording, and the results that they hold."""
