//! What `make install` leaves is all that a program needs.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::toolchain::{Program, library_folder, run, source};

fn make(goal: &str, prefix: &Path) -> Command {
    let mut make = Command::new("make");
    make.arg("-C").arg(source("")).arg(goal).arg(format!("PREFIX={}", prefix.display()));
    make
}

/// Installs the libraries of this test run, since another cargo would build them all over again.
fn install(prefix: &Path) -> Command {
    let mut make = make("install", prefix);
    make.arg(format!("BUILT={}", library_folder().display()));
    make
}

/// Every file and link under `folder`.
fn files(folder: &Path) -> Vec<String> {
    let listing =
        run(Command::new("find").arg(folder).args(["!", "-type", "d", "-printf", "%P\n"]));
    listing.lines().map(Into::into).collect()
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

    shell(&from_manual("sh\n", "udx-ffi-static"));
    fs::remove_dir_all(&prefix).unwrap();
    assert_eq!(shell("./hello"), greeting);
}

#[test]
fn the_manuals_program_for_channels_runs() {
    let folder = tempfile::tempdir().unwrap();
    let (hello, file) = (from_manual("c\n", "int main"), folder.path().join("channels.c"));
    // The manual says to put it in the place of the first program's transfer.
    let start = hello.find("    check(udx_stream_write(").unwrap();
    let end = hello.find("    udx_stream_free(alice)").unwrap();
    let example = from_manual("c\n", "udx_stream_start_channels");
    fs::write(&file, [&hello[..start], &example, &hello[end..]].concat()).unwrap();
    assert_eq!(run(&mut Program::compile(&file).command()), from_manual("text\n", "channel 0"));
}

#[test]
fn a_relative_prefix_is_refused() {
    let output = install(Path::new("here")).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("not an absolute path"));
    assert!(!output.status.success() && !source("here").exists());
}

#[test]
fn the_manuals_cmake_project_links_either_library_from_a_moved_installation() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    run(&mut install(&path("prefix")));
    fs::rename(path("prefix"), path("moved here")).unwrap();
    fs::write(path("hello.c"), from_manual("c\n", "int main")).unwrap();
    let second = "add_executable(alone hello.c)\ntarget_link_libraries(alone udx::static)\n";
    fs::write(path("CMakeLists.txt"), from_manual("cmake\n", "find_package") + second).unwrap();
    for arguments in [["-B", "build"], ["--build", "build"]] {
        let mut cmake = Command::new("cmake");
        run(cmake
            .args(arguments)
            .current_dir(&folder)
            .env("CMAKE_PREFIX_PATH", path("moved here")));
    }
    for (program, is_shared) in [("build/hello", true), ("build/alone", false)] {
        assert_eq!(run(&mut Command::new(path(program))), "Bob read \"hello\"\n");
        let needs = run(Command::new("readelf").arg("--dynamic").arg(path(program)));
        assert_eq!(needs.contains("[libudx_ffi.so.0]"), is_shared);
    }
}

/// Installs empty files with these names, by paths from the caller's folder, and uninstalls them.
/// Returns the names of the libraries that were installed, and the flags for a static link.
fn stage(rust_target: &str, built: &[&str]) -> (Vec<String>, String) {
    let folder = tempfile::tempdir().unwrap();
    let (out, prefix) = (folder.path().join("out"), folder.path().join("stage/opt/udx"));
    fs::create_dir(&out).unwrap();
    built.iter().for_each(|name| fs::write(out.join(name), "").unwrap());
    let make = |goal| {
        let mut make = make(goal, Path::new("/opt/udx"));
        make.args(["BUILT=out", "DESTDIR=stage"]).arg(format!("RUST_TARGET={rust_target}"));
        run(make.current_dir(&folder).env("PWD", folder.path()))
    };
    make("install");
    let mut libraries = files(&prefix.join("lib"));
    libraries.retain(|name| name.starts_with("lib"));
    libraries.sort();
    let mut pkg_config = Command::new("pkg-config");
    pkg_config.env("PKG_CONFIG_PATH", prefix.join("lib/pkgconfig"));
    let flags = run(pkg_config.args(["--libs", "udx-ffi-static"]));
    make("uninstall");
    assert_eq!(files(&prefix), [""; 0]);
    (libraries, flags)
}

#[test]
fn each_platform_gets_its_own_files_and_uninstall_takes_them_all() {
    let (archive, so, dylib) = ("libudx_ffi.a", "libudx_ffi.so", "libudx_ffi.dylib");
    for (target, built, installed, flag) in [
        ("", &[archive, so][..], &[archive, so, "libudx_ffi.so.0"][..], "-lpthread"),
        ("x86_64-unknown-linux-musl", &[archive], &[archive], "-lm"),
        ("aarch64-linux-android", &[archive, so], &[archive, so], "-llog"),
        (
            "aarch64-apple-darwin",
            &[archive, dylib],
            &["libudx_ffi.0.dylib", archive, dylib],
            "-framework SystemConfiguration",
        ),
    ] {
        let (libraries, flags) = stage(target, built);
        assert_eq!(libraries, installed);
        assert!(flags.starts_with("/opt/udx/lib/libudx_ffi.a ") && flags.contains(flag), "{flags}");
    }
}

#[test]
fn ios_links_no_framework() {
    let (_, flags) = stage("aarch64-apple-ios", &["libudx_ffi.a"]);
    assert!(flags.contains("-liconv") && !flags.contains("-framework"), "{flags}");
}

#[test]
fn a_folder_with_no_library_is_named_and_nothing_is_installed() {
    let folder = tempfile::tempdir().unwrap();
    let output = make("install", folder.path()).arg("BUILT=/nowhere").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("no /nowhere/libudx_ffi.a"));
    assert!(!output.status.success() && files(folder.path()).is_empty());
}
