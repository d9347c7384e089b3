//! What `udx.h` declares beside `codes`, `flags` and `types`. The doc comments are the header's.
//!
//! Every export has the same safety contract, which the top of the header states: a pointer is
//! null or is what its type says. The unsafe operations here are the calls that pass those
//! pointers on, under that contract, to `args`, `addr` and `handle`.

#![allow(non_camel_case_types, unsafe_op_in_unsafe_fn)]

pub mod error;

pub mod runtime;

pub mod log;

pub mod poll;

pub mod step;

pub mod socket;

pub mod socket_options;

pub mod stream;

pub mod stream_settings;

pub mod listener;

pub mod dial;

pub mod addr_pair;

pub mod read;

pub mod write;

pub mod no_copy;

pub mod peer;

pub mod channel;

pub mod message;

pub mod firewall;

pub mod event;

pub mod stats;

pub mod interfaces;

pub mod dns;
