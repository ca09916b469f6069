"""Independent answers, against which the tests and the benchmarks judge the product.

plain       the users' SINRs under the errors, by Monte Carlo
textbook    the paper's pipeline, written out in CVXPY
peers       simple published designs for several groups
cases       random combinations of all options
promises    checks that a design for such a case keeps what it promises
"""
