"""Simulated radios: the air, front ends with real flaws, faults and the virtual USRP."""
