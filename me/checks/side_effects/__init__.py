"""The check `side_effects`: what a DERMS did that nobody asked for, and what it cost the DERs."""
