"""Any table, however it was typed: files to cells, and cells to numbers, labels and dates."""
