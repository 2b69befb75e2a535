"""Manifests, `batch` and its folder, and the choice of records for `groups`."""
