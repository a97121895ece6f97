"""Where the arithmetic runs: what every back end offers, loop kernels, and CUDA."""
