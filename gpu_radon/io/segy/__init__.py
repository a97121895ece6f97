"""The bytes of SEG-Y and SU files: their layout, headers, index and output."""
