"""The method ``direct``. Read ``method.py`` first.

goal, candidate     what is maximised, and the value that the stages hand on
propose             stage 1, on multistart, starts and surrogate
refine              stage 2, on trust_region and power_control; near_limit and grid replace
                    parts of it near the interference limit and for phase shifters
verify              stage 3, with the back-off before it; steps lands rates on a table
"""
