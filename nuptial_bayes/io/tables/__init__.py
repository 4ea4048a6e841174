"""Text files, workbooks and statistical packages' files, as plain tables."""
