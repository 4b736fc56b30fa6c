"""One file per forecaster; wrappers compose them."""
