"""The jobs and the groups of scripts/bench.py."""
