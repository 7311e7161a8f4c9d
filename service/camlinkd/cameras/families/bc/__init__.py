"""Toshiba Teli BC040M and BC160M."""
