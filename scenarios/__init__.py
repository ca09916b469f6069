"""Experiment scripts to run, copy and edit, and the few things that they are built on.

A scenario that averages is a dataclass derived from :class:`RunSettings` and two functions::

    def realize(settings, rng) -> dict:            # one realisation, in a worker process
    def summarize(settings, results) -> Summary:   # tables and figures, from stored results

    def run(settings):
        return run_campaign(settings, realize, summarize)

    if __name__ == "__main__":
        main(Settings, run)

The scripts here read as their experiments. Their flags, tables and figures are in ``support``.
"""

import lazy_loader

from precoders import __version__ as __version__

# Imported on first use, so that a command pays only for what it needs. __init__.pyi has the names.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
