"""CUDA C from the loop kernels of `gpu_radon.backends.loops`. Nothing here needs CuPy.

Anything outside the small subset that is known here is refused, never guessed at.
"""
