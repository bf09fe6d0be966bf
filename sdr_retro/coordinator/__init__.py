"""Starts nodes, agrees the schedule, renews leases and keeps the record."""
