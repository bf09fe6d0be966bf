"""The radio interface, the UHD back end and the transmit guard."""
