"""The papers' experiments: a folder for each, with its `study.py`."""

STUDIES = ("sassi", "hagiwara", "hennig", "costa")
