"""Stochastic gradient ascent on the users' SINRs at the outage target, in tensor operations.

``model.py`` goes from beams to SINRs, and ``objective.py`` from those to one number. ``ascent.py``
climbs it, on the draws of ``sampling.py`` and in the space of ``geometry.py``. ``precoder.py`` is
the way in from the layer, and ``method.py`` that from ``design``.
"""
