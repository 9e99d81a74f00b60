"""Comparisons that are in no paper."""
