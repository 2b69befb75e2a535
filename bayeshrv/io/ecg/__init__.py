"""Raw ECG: each format gives its signals as leads, one is chosen, and its beats are detected."""
