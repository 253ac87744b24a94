"""A reader for each format of file, which gives blocks of rows under our names."""
