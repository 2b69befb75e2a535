"""Hennig et al.: the exponential tail in atrial fibrillation."""
