"""Slopes with intervals. Nothing here is certified: its evidence is a measured coverage."""
