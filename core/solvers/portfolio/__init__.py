"""`eacop-plus`: a portfolio of searches, called moves, that take turns on one budget and share a best point.

Read it in this order:

    tuning.py       the table of moves, and the numbers that were set by experiment
    eacop_plus.py   the options, the opening of a run, and the main loop
    moves.py        what each move does
    schedule.py     whose turn it is

Each other module is one algorithm that those use.
"""
