"""Many features against one label, or many labels against one variable."""
