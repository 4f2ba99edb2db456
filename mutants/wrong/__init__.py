"""DERMS with one fault each, by the part of the job that they get wrong."""
