"""Xu et al.: registration with Zadoff-Chu × Gold sequences."""
