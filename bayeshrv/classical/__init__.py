"""Point estimators from the papers, which need no PyMC."""
