//! The `transfer` example, run as a user would.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Output, Stdio};

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, Command};

use crate::support::process::example;
use crate::support::{assert_same, data};

fn transfer() -> Command {
    let mut command = Command::from(example("transfer"));
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    command
}

/// A path that no file has yet.
fn scratch(name: &str) -> PathBuf {
    let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = fs::remove_file(&path);
    path
}

/// Starts a receiver, and returns it with its address.
async fn listen(path: &Path) -> (Child, String) {
    let mut child = transfer().args(["--listen", "127.0.0.1:0"]).arg(path).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.as_mut().unwrap()).lines();
    // Cargo's own warnings may come first.
    while let Some(line) = log.next_line().await.unwrap() {
        if let Some(address) = line.strip_prefix("ready on ") {
            return (child, address.into());
        }
        eprintln!("{line}");
    }
    panic!("the receiver did not start");
}

#[track_caller]
fn assert_says(output: Output, status: i32, text: &str) {
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(said.contains(text), "{said}");
    assert_eq!(output.status.code(), Some(status), "{said}");
}

#[tokio::test]
async fn it_demonstrates_itself_without_arguments() {
    assert_says(transfer().output().await.unwrap(), 0, "32.00 MiB of random data, verified");
}

#[tokio::test]
async fn a_file_arrives_unchanged() {
    for len in [0, 1_000_003] {
        let (original, copy) = (scratch("naïve name.bin"), scratch("copy.bin"));
        let content = data(1, len);
        fs::write(&original, &content).unwrap();

        let (receiver, address) = listen(&copy).await;
        let sender = transfer().args(["--connect", &address]).arg(&original).output();
        assert_says(sender.await.unwrap(), 0, "Sent \"naïve name.bin\"");
        assert_says(receiver.wait_with_output().await.unwrap(), 0, "Saved \"naïve name.bin\"");
        assert_same(&fs::read(copy).unwrap(), &content);
    }
}

#[tokio::test]
async fn a_file_that_ends_early_is_not_kept() -> std::io::Result<()> {
    let copy = scratch("partial.bin");
    let (receiver, address) = listen(&copy).await;
    let udx = udx::Udx::new();
    let mut sender = udx.stream(1)?;
    sender.connect(&udx.bind("127.0.0.1:0")?, 2, address.parse().unwrap())?;
    sender.write_frame(b"\x01\x03\x01a\x05").await?;
    sender.write_frame(b"\x02\x02ab").await?;
    // The receiver may give up before it acknowledges the end.
    let _ = sender.shutdown().await;

    assert_says(receiver.wait_with_output().await?, 1, "offered as 5 bytes, but 2 came");
    assert!(!copy.exists());
    Ok(())
}

#[tokio::test]
async fn a_path_that_will_not_do_is_named() {
    let (existing, missing) = (scratch("existing.txt"), scratch("missing.txt"));
    fs::write(&existing, "precious").unwrap();
    for (role, path, complaint) in [
        ("--listen", existing.as_path(), "existing.txt: File exists"),
        ("--connect", &missing, "missing.txt: No such file"),
        ("--connect", missing.parent().unwrap(), "is not a regular file"),
    ] {
        let output = transfer().args([role, "127.0.0.1:0"]).arg(path).output();
        assert_says(output.await.unwrap(), 1, complaint);
    }
    assert_eq!(fs::read_to_string(existing).unwrap(), "precious");
}
