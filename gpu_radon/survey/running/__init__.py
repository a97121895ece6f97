"""Carrying a plan out: the driver, its workers, clusters and pipes."""
