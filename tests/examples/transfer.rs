//! `transfer` saves a whole file or none.

use std::fs;
use std::path::PathBuf;

use crate::assert_prints;
use crate::support::process::{Process, example, spawn};
use crate::support::{Host, MIB, assert_same, data, run, until};

/// An empty folder, which goes when this is dropped.
pub struct Folder(pub PathBuf);

impl Folder {
    pub fn new() -> Self {
        let name = format!("transfer-{}", fastrand::u64(..));
        let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::create_dir_all(&path).unwrap();
        Self(path)
    }

    /// The names of its files, in order, with their lengths.
    pub fn files(&self) -> Vec<(String, u64)> {
        let entries = fs::read_dir(&self.0).unwrap().map(Result::unwrap);
        let describe = |entry: fs::DirEntry| {
            (entry.file_name().into_string().unwrap(), entry.metadata().unwrap().len())
        };
        let mut files: Vec<_> = entries.map(describe).collect();
        files.sort();
        files
    }

    pub fn transfer(&self) -> std::process::Command {
        let mut command = example("transfer");
        command.current_dir(&self.0);
        command
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

#[test]
fn it_runs_both_ends_by_itself() {
    let transfer = example("transfer");
    run(async || assert_prints(transfer, "", &["32.00 MiB", "verified"]).await);
}

#[test]
fn a_file_of_any_length_is_saved_under_its_name_alone() {
    for len in [0, 3 * MIB + 1] {
        let (from, to) = (Folder::new(), Folder::new());
        let (sender, receiver) = (from.transfer(), to.transfer());
        fs::write(from.0.join("naïve"), data(1, len)).unwrap();
        run(async move || {
            let receiver = Process::start(receiver, "--listen [::1]:0 copy.bin").await;
            let arguments = format!("--connect localhost:{} naïve", receiver.addr().port());
            assert_prints(sender, &arguments, &[r#"Sent "naïve""#, "\nLimited by "]).await;
            receiver.succeed().await;
        });
        assert_eq!(to.files(), [("copy.bin".into(), len as u64)]);
        assert_same(&fs::read(to.0.join("copy.bin")).unwrap(), &data(1, len));
    }
}

#[test]
#[cfg(unix)]
fn an_interrupted_side_tells_the_other_and_no_file_is_left() {
    for (victim, signal) in
        [0, 1].into_iter().flat_map(|it| [(it, libc::SIGINT), (it, libc::SIGTERM)])
    {
        let (from, to) = (Folder::new(), Folder::new());
        let (sender, receiver) = (from.transfer(), to.transfer());
        fs::File::create(from.0.join("holes")).unwrap().set_len(1 << 32).unwrap();
        run(async move || {
            let receiver = Process::start(receiver, "--listen 127.0.0.1:0 copy").await;
            let sender = spawn(sender, &format!("--connect {} holes", receiver.addr()));
            until(|| to.files()[0].1 > 0).await;
            assert!(!to.0.join("copy").exists());

            let pid = [sender.id(), receiver.child.id()][victim].unwrap();
            // SAFETY: the call takes no pointer, and the child has not been waited for.
            assert_eq!(unsafe { libc::kill(pid as libc::pid_t, signal) }, 0);
            let sent = sender.wait_with_output().await.unwrap();
            let ends = [
                (sent.status.code(), String::from_utf8(sent.stderr).unwrap()),
                receiver.exit().await,
            ];
            assert_eq!(ends[victim], (Some(1), "error: interrupted\n".into()));
            let reset = "error: the stream was reset by the peer\n";
            assert_eq!(ends[1 - victim], (Some(1), reset.into()));
            assert_eq!(to.files(), []);
        });
    }
}

#[test]
fn a_sender_that_brings_more_or_less_than_it_offered_leaves_no_file() {
    use tokio::io::AsyncWriteExt;

    for bytes in ["ab", "abcd"] {
        let to = Folder::new();
        let receiver = to.transfer();
        run(async move || {
            let receiver = Process::start(receiver, "--listen 127.0.0.1:0 copy").await;
            let mut stream = Host::new().socket.dial(receiver.addr()).await.unwrap();
            // An offer of "x", which is 3 bytes long.
            stream.write_frame(&[1, 3, 1, b'x', 3]).await.unwrap();
            stream.write_all(bytes.as_bytes()).await.unwrap();
            drop(stream);
            let complaint =
                format!("error: \"x\" was offered as 3 bytes, but {} came\n", bytes.len());
            assert_eq!(receiver.exit().await, (Some(1), complaint));
            assert_eq!(to.files(), []);
        });
    }
}

#[test]
fn a_file_that_exists_is_left_as_it_is() {
    let folder = Folder::new();
    fs::write(folder.0.join("notes"), "precious").unwrap();
    let receiver = folder.transfer();
    run(async move || {
        let child = spawn(receiver, "--listen 127.0.0.1:0 notes");
        let output = child.wait_with_output().await.unwrap();
        assert_eq!(output.stderr, b"error: notes exists already\n");
        assert_eq!(output.status.code(), Some(1));
    });
    assert_eq!(fs::read_to_string(folder.0.join("notes")).unwrap(), "precious");
}
