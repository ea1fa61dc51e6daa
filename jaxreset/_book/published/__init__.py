"""Mortality tables, lapse tables and curves, in the layouts of those who publish them.

axes, panels, headers, body, series   a page of cells to series of numbers, each with the words that stand round it
measures, mortality, human, lapses    what a series holds, and the yearly rates that follow from it
improvement                           a scale by which those rates fall over time
society, select                       the same for the Society of Actuaries' files, which state their own layout
curves                                a quoted curve to zero rates or vols
catalogue                             the names by which a book's rows choose among them
"""
