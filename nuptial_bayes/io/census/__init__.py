"""The workbooks of the Census of India."""
