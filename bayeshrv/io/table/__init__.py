"""One reader for every table: delimited text, workbooks and data frames."""
