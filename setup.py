"""For tools that look for setup.py. The metadata are in pyproject.toml."""

from setuptools import setup

setup()
