"""The camlinkd command."""
