//! The library against the real udx-native, in another process.

#[path = "../support/mod.rs"]
mod support;

mod channels;
mod paths;
mod streams;

use crate::support::native::{Native, VERSIONS};

/// Runs `test` against each version in turn.
fn with_each_version(test: impl AsyncFnOnce(Native) + Clone + Send + 'static) {
    for version in VERSIONS {
        let (Some(native), test) = (Native::install(version), test.clone()) else { return };
        println!("udx-native {version}");
        support::run(async move || test(native).await);
    }
}
