"""What every part needs: arrays, checks, errors, and the machine's threads and memory."""
