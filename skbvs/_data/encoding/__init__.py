"""From the columns of a raw table, with text and missing values, to numbers."""
