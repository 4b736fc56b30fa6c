"""Recursive estimators of a hidden state: Kalman, extended Kalman, particle and discount."""
