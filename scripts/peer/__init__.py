"""dvstab's linear schemes in other stencil tools, for scripts/peers.py to time."""
