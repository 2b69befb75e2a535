"""Many recordings: fitting them all, and comparing their groups."""
