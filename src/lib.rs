//! Owns the examples and the integration tests, and runs the programs in the docs as tests.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
