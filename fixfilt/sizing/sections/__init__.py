"""Second-order sections: their pairing, order, scaling and form."""
