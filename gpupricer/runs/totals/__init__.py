"""What is added up over a book as its chunks go by."""
