"""From a table in any layout to a panel. `fleet` has the steps in order, and the other modules do one each.

A layer is one quantity, such as the amounts or the deposits, under the name of its field in the panel. It is
first an array with a value for each row, and later a grid of ATMs × days.
"""
