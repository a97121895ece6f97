"""Multiples predicted from the wavefield."""
