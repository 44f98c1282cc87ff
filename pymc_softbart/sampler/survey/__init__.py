"""Probes that find structure in a log-density. A wrong finding costs speed, never exactness."""
