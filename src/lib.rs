//! Owns the examples and the integration tests. The library is in `udx/`.
