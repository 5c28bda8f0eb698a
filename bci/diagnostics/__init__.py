"""What this machine has, and whether it works. This module imports nothing, since any library may be broken."""
