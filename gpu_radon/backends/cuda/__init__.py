"""The CUDA back end. Importing this package touches neither CuPy nor the driver."""
