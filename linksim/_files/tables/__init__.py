"""Tables, as delimited text and a workbook's sheets hold them.

``text`` splits a file into rows of cells, and ``numbers`` reads one cell. ``header`` finds where
the table starts, ``labels`` which columns name its rows, and ``long_form`` the axes that such
labels make. ``entries`` pairs the other columns into complex numbers. ``table`` joins these steps.
"""
