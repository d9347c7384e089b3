//! What `make install` leaves is all that a program needs.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::toolchain::{library_folder, run, source};

/// Installs the libraries of this test run, since another cargo would build them all over again.
fn install(prefix: &Path) -> Command {
    let mut make = Command::new("make");
    make.arg("-C").arg(source("")).arg("install").arg(format!("PREFIX={}", prefix.display()));
    make.arg(format!("BUILT={}", library_folder().display()));
    make
}

/// The first code block of the manual in this language that has this text.
fn from_manual(language: &str, text: &str) -> String {
    let manual = fs::read_to_string(source("../docs/c-api.md")).unwrap();
    let mut blocks = manual.split("```").filter_map(|block| block.strip_prefix(language));
    blocks.find(|block| block.contains(text)).unwrap().into()
}

#[test]
fn the_manuals_program_builds_outside_the_checkout_with_pkg_config_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (prefix, libraries) = (folder.path().join("prefix"), folder.path().join("prefix/lib"));
    run(&mut install(&prefix));
    fs::write(folder.path().join("hello.c"), from_manual("c\n", "int main")).unwrap();
    let shell = |script: &str| {
        let mut shell = Command::new("sh");
        shell.args(["-ec", script]).current_dir(&folder).env("LD_LIBRARY_PATH", &libraries);
        run(shell.env("PKG_CONFIG_PATH", libraries.join("pkgconfig")))
    };
    let greeting = "Bob read \"hello\"\n";

    assert_eq!(shell("pkg-config --modversion udx-ffi").trim(), env!("CARGO_PKG_VERSION"));
    assert_eq!(shell(&from_manual("sh\n", "cc hello.c")), greeting);
    assert!(shell("readelf --dynamic hello").contains("[libudx_ffi.so.0]"));
    assert_eq!(
        shell("c++ -x c++ hello.c $(pkg-config --cflags --libs udx-ffi); ./a.out"),
        greeting
    );

    shell(&from_manual("sh\n", "--static"));
    fs::remove_dir_all(&prefix).unwrap();
    assert_eq!(shell("./hello"), greeting);
}

#[test]
fn a_relative_prefix_is_refused() {
    let output = install(Path::new("here")).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("not an absolute path"));
    assert!(!output.status.success() && !source("here").exists());
}
