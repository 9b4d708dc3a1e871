"""The command's result files. `results` chooses the writer."""
