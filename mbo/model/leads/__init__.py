"""Leads: baths that are semi-infinite periodic wires, whose self-energy comes from their Bloch waves."""
