"""The rough part of a forest: many weak hard trees, each with one leaf that is not zero.

Such a tree is a *box*: a value on the rows that pass all of its rules. It needs no basis, only a
bit for each row, and so costs about a hundredth of a soft tree.
"""
