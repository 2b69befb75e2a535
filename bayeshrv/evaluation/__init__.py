"""How well a fit describes its data, and which of several predicts best."""
