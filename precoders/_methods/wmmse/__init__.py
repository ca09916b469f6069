"""Robust weighted MMSE, written once for NumPy, TensorFlow and PyTorch.

``iteration.py`` holds the algorithm. ``moments.py`` and ``receivers.py`` give it the users' mean
channels. ``method.py`` calls it for ``design_for_budget``, and ``precoder.py`` for the layer and
the Sionna blocks.
"""
