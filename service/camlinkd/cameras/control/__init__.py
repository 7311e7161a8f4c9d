"""The backend for cameras that are controlled through registers on a serial link."""
