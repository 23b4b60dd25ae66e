"""The binary tables of PDS3 and their variable-length records, laid out as their labels say."""
