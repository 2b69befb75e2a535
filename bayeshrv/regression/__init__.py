"""Mixed-model formulas, on plain tables."""
