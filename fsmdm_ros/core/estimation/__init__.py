"""One tag's estimator. `local` is the sensors' half, and `estimator` the server's."""
