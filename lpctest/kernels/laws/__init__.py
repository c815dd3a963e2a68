"""The arithmetic of null laws."""
