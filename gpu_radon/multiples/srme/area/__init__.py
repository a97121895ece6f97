"""SRME over an area: what a 3-D survey or a crooked line needs that a straight line does not."""
