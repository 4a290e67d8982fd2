"""Observed and expected statistics, and their covariance."""
