"""The soft trees of a forest: few trees with smooth gates, whose leaves are drawn jointly."""
