"""Sassi: the stable law of RR increments."""
