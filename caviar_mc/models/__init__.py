"""CAViaR models: the quantile path f_t(β) and its gradient."""
