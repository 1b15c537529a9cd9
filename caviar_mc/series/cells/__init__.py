"""Stage 2: text, a workbook or a data frame to rows of cells."""
