"""Books: tables with one contract a row. Data flows through the folders in this order.

files       bytes to rows of cells, with titles, headers and totals set aside
cells       text to numbers, times and names
columns     which column gives which field, and in what unit
published   mortality tables, lapse tables and curves, in the layouts of those who publish them
models      the kinds of model, and the file in which each has a name
contracts   fields to contracts and markets, with the side files that they name
chains      quoted puts and calls, and the model that is fitted to them
results     prices, totals, and the files that they are written to
risk        a book under scenarios
projection  a block of policies year by year, and the tail of its loss
"""
