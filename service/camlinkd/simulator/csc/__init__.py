"""Toshiba Teli CSC."""
