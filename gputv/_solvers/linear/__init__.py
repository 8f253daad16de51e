"""The linear step of Douglas-Rachford with each of its preconditioners, and the solvers behind them."""
