"""What any code needs of an array on a GPU: transfers, sums, and the compiler behind them."""
