"""Means of a fit's predictions over rows: contrasts, slopes and averages, as one kind of answer."""
