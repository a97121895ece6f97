"""Surface multiples, predicted along a 2-D marine line. `passes` has the order of the steps."""
