"""The functions and results that `caviar_mc` exports."""
