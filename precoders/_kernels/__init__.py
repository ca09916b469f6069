"""The inner loops, compiled by Numba, and the Python front doors through which they are called.

Code outside this folder passes ordinary arrays, or opaque objects that a front door made. Only
code inside it knows that the loops work on sixteen draws or users at a time.

From a beamformer to each user's SINR (``_model/definitions.py`` has the same in plain NumPy):

    draw_table    the errors of many draws, packed
    signals       step 1: what a user hears of each stream
    sinr          step 2: the LMMSE SINR of one resource element
    information   the mutual information per symbol, and its inverse
    scores        steps 1 and 2 in a chain, which is all of a flat channel
    codeword      step 3: the least effective SINR of a codeword's code blocks
    window        step 4: the mean around a quantile, and its gradient
    scorer        the front door to these

The local search of ``direct``:

    one_signal, several_signals, drawn_signals    three quick models of each user's quantile
    levels        a model's correction, which makes it agree with the draws at one point
    goal          from the users' quantiles to one number
    coordinates   from unconstrained coordinates to a beamformer within the power limits
    objective     the three above in a chain
    lbfgs, tabu   the searches over free weights, and over the states of phase shifters
    climber       the front door to these

Small kernels, each with its own front door: ``phasors``, ``histograms``, ``splitting`` and
``distinct``. The machinery: ``compiler``, ``cache``, ``views``, ``lanes`` and ``packing``.

Two conventions hold throughout. The gradient of a real function f in a complex variable z is
``df/dRe(z) + j df/dIm(z)``. A variable called ``by_x`` is the derivative, or that gradient, in x
of the quantity that its function differentiates.
"""
