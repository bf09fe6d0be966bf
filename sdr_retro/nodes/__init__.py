"""The programs that own radios: the ET's parts and the ERs."""
