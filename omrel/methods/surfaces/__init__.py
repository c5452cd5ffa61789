"""Response surfaces and dimension reduction, for models without derivatives."""
