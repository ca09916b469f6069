"""The machinery for kernels: compiling and caching them, their vectors, and their threads."""
