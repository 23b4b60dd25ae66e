"""Files of tables and of ab initio points."""
