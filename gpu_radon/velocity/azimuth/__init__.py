"""Moveout that depends on the azimuth, as it does in a 3-D bin over dip or fractures."""
