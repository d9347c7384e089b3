//! Runs `native.js` against the real udx-native, which is installed from npm on first use.
//!
//! This file needs only the standard library, so the tests of any package can include it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::sync::LazyLock;
use std::{env, fs, thread};

const PACKAGE: &str = "udx-native@1.22.0";

/// The command for a udx-native peer, to which the caller adds the arguments that `native.js`
/// describes. Without Node it says that the test is skipped and returns `None`, or under
/// `CI=true` it panics.
pub fn peer() -> Option<Command> {
    static FOLDER: LazyLock<Option<PathBuf>> = LazyLock::new(|| has_node().then(install));
    let Some(folder) = &*FOLDER else {
        assert!(env::var("CI").as_deref() != Ok("true"), "CI=true, but node or npm is missing");
        // Not `eprintln!`, which the test harness hides when a test passes.
        let test = thread::current().name().unwrap_or("a test").to_owned();
        let _ = writeln!(io::stderr(), "skipped {test}: it needs node and npm");
        return None;
    };
    let mut command = Command::new("node");
    command.current_dir(folder).args(["--eval", include_str!("native.js"), "--"]);
    Some(command)
}

fn has_node() -> bool {
    ["node", "npm"].iter().all(|tool| Command::new(tool).arg("--version").output().is_ok())
}

/// Installs beside the final folder and then renames, so that no process sees half of it.
fn install() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(PACKAGE);
    if folder.exists() {
        return folder;
    }
    let draft = folder.with_file_name(format!("{PACKAGE}.{}", process::id()));
    fs::create_dir_all(&draft).unwrap();
    let mut npm = Command::new("npm");
    npm.args(["install", "--no-audit", "--no-fund", "--ignore-scripts", PACKAGE, "--prefix"]);
    let output = npm.arg(&draft).output().unwrap();
    if !output.status.success() || fs::rename(&draft, &folder).is_err() {
        fs::remove_dir_all(&draft).unwrap();
    }
    // If the rename failed, another process was first.
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(folder.exists(), "cannot install {PACKAGE}: {complaint}");
    folder
}
