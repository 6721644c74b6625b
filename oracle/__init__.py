"""Solving a problem by any method, and judging anyone's answer."""
