"""The third step: which columns are clocks, runs, groups and series, and how much each row counts.

Two rules hold throughout. A guess may raise a doubt, and never silence one. And every row is in a series, or is
counted in a notice with the reason.
"""
