//! Runs the programs in the docs as tests. Cargo looks for doc tests only in a library.

#![cfg(doctest)]

#[doc = include_str!("../../README.md")]
struct Readme;

#[doc = include_str!("../../docs/guide.md")]
struct Guide;

#[doc = include_str!("../../docs/codec.md")]
struct Codec;
