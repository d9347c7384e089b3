//! Building C programs against the libraries that cargo made for this test run, and running them.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use tempfile::TempDir;

pub const STRICT: [&str; 4] = ["-Wall", "-Wextra", "-Werror", "-pedantic"];

/// A path in this package.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Cargo leaves both libraries beside the test.
pub fn library_folder() -> PathBuf {
    std::env::current_exe().unwrap().parent().unwrap().into()
}

#[track_caller]
pub fn check(output: Output) -> Vec<u8> {
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{}\n{complaint}", output.status);
    // One on a thread of the library does not end the program.
    assert!(!complaint.contains("panicked at"), "{complaint}");
    eprint!("{complaint}");
    output.stdout
}

/// Returns what the command printed, if it succeeded.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    String::from_utf8(check(output)).unwrap()
}

/// The names of the symbols that `nm` lists with these flags.
pub fn symbols(file: &Path, flags: &[&str]) -> Vec<String> {
    let listing = run(Command::new("nm").args(flags).arg(file));
    listing.lines().filter_map(|line| line.split_whitespace().last()).map(Into::into).collect()
}

/// C99 with no warning, under AddressSanitizer with leak detection.
pub struct Program {
    folder: TempDir,
}

impl Program {
    pub fn compile(file: &Path) -> Self {
        let program = Self { folder: TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap() };
        let library = program.folder.path().join("libudx_ffi.so.0");
        let built = library_folder().join("libudx_ffi.so");
        fs::hard_link(&built, &library).or_else(|_| fs::copy(&built, &library).map(drop)).unwrap();
        let mut cc = Command::new("cc");
        cc.args(STRICT).args(["-std=c99", "-g", "-O1", "-pthread", "-Wl,-rpath,$ORIGIN"]);
        // A fixed address suits AddressSanitizer on kernels that randomise more than it expects.
        cc.args(["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-no-pie"]);
        run(cc.arg("-I").args([&source("include"), file, &library]).arg("-o").arg(program.path()));
        program
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join("program")
    }

    /// The command that runs it, and ends it if it hangs.
    pub fn command(&self) -> Command {
        let mut command = Command::new("timeout");
        command.arg("120").arg(self.path()).env("ASAN_OPTIONS", "detect_leaks=1");
        command
    }
}
