"""Toshiba Teli CSCX30BC3, and the common core of its CSC kin."""
