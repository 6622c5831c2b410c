"""The evidence on a set-up."""
