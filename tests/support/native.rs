//! Runs `native.js` against the real udx-native, which is installed from npm on first use.
//!
//! This file needs only the standard library, so the tests of any package can include it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::{env, fs, thread};

/// The oldest version that the library supports, which knows no heartbeats, and the latest.
pub const VERSIONS: [&str; 2] = ["1.19.2", "1.22.0"];

/// One installed version of udx-native.
pub struct Native(PathBuf);

impl Native {
    /// Without Node it says that the test is skipped and returns `None`, or under `CI=true` it
    /// panics.
    pub fn install(version: &str) -> Option<Self> {
        static HAS_NODE: LazyLock<Mutex<bool>> = LazyLock::new(|| Mutex::new(has_node()));
        // Held meanwhile, so that the threads of one process install one at a time.
        let has_node = HAS_NODE.lock().unwrap_or_else(PoisonError::into_inner);
        if *has_node {
            return Some(Self(install(&format!("udx-native@{version}"))));
        }
        assert!(env::var("CI").as_deref() != Ok("true"), "CI=true, but node or npm is missing");
        // Not `eprintln!`, which the test harness hides when a test passes.
        let test = thread::current().name().unwrap_or("a test").to_owned();
        let _ = writeln!(io::stderr(), "skipped {test}: it needs node and npm");
        None
    }

    /// The command for a peer, to which the caller adds the arguments that `native.js` describes.
    pub fn peer(&self) -> Command {
        let mut command = Command::new("node");
        command.current_dir(&self.0).args(["--eval", include_str!("native.js"), "--"]);
        command
    }
}

/// A peer of the latest version.
pub fn peer() -> Option<Command> {
    Native::install(VERSIONS[1]).map(|native| native.peer())
}

fn has_node() -> bool {
    ["node", "npm"].iter().all(|tool| Command::new(tool).arg("--version").output().is_ok())
}

/// Installs beside the final folder and then renames, so that no process sees half of it.
fn install(package: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(package);
    if folder.exists() {
        return folder;
    }
    let draft = folder.with_file_name(format!("{package}.{}", process::id()));
    fs::create_dir_all(&draft).unwrap();
    let mut npm = Command::new("npm");
    npm.args(["install", "--no-audit", "--no-fund", "--ignore-scripts", package, "--prefix"]);
    let output = npm.arg(&draft).output().unwrap();
    if !output.status.success() || fs::rename(&draft, &folder).is_err() {
        fs::remove_dir_all(&draft).unwrap();
    }
    // If the rename failed, another process was first.
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(folder.exists(), "cannot install {package}: {complaint}");
    folder
}
