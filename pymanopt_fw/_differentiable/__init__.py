"""The derivatives of two means, and their wrappers for PyTorch, JAX and Autograd."""
