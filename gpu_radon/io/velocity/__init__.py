"""Velocity files: columns, cards and traces."""
