"""What a run is to do: its gathers, offsets, velocities and first look."""
