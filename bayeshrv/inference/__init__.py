"""The statistics of one fit, on plain records: mode, dependence, checks and scores."""
