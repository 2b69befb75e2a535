"""The conventional indices of heart rate variability."""
