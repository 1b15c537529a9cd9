"""Equations as users write them: parsed into data, never run as Python."""
