//! `transfer` saves a whole folder or none, and nothing outside it.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tokio::io::AsyncWriteExt;
use udx::codec::Writer;
use udx::{Peer, Stream};

use crate::support::process::Process;
use crate::support::{Host, MIB, data, run};
use crate::transfer::Folder;
use crate::{assert_prints, outcome};

/// Every path below `root`, with its contents if it is a file.
fn tree(root: &Path) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
    let (mut found, mut unread) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(folder) = unread.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            found.insert(path.strip_prefix(root).unwrap().to_owned(), fs::read(&path).ok());
            unread.extend(path.is_dir().then_some(path));
        }
    }
    found
}

fn assert_arrives(from: &Folder, summary: &'static str) {
    let to = Folder::new();
    let (sender, receiver) = (from.transfer(), to.transfer());
    run(async move || {
        let receiver = Process::start(receiver, "--listen 127.0.0.1:0 copy").await;
        assert_prints(sender, &format!("--connect {} .", receiver.addr()), &[summary]).await;
        let said = String::from_utf8(receiver.finish(b"").await).unwrap();
        assert_eq!(said, format!("Saved \".\", {summary}, as copy\n"));
    });
    assert_eq!(to.files().len(), 1);
    assert!(tree(&to.0.join("copy")) == tree(&from.0));
}

/// A typed message of a name and some numbers, as both kinds of offer are.
fn offer(tag: u64, name: &[u8], numbers: &[usize]) -> bytes::Bytes {
    let (mut body, mut message) = (Writer::new(), Writer::new());
    body.write_prefixed_bytes(name);
    numbers.iter().for_each(|&number| body.write_varint(number as u64));
    message.write_varint(tag);
    message.write_prefixed_bytes(&body.into_bytes());
    message.into_bytes()
}

async fn offer_folder(mut stream: Stream, subfolders: &[&[u8]], files: usize) -> Peer {
    stream.write_frame(&offer(3, b"f", &[0, subfolders.len(), files])).await.unwrap();
    for name in subfolders {
        stream.write_frame(name).await.unwrap();
    }
    Peer::new(stream).unwrap()
}

/// Offers the file as 3 bytes long.
async fn send_file(peer: &Peer, name: &[u8], contents: &[u8]) {
    let mut channel = peer.open().await.unwrap();
    channel.write_frame(&offer(1, name, &[3])).await.unwrap();
    channel.write_all(contents).await.unwrap();
}

/// Plays `sender` to a receiver in `to`, and returns the one line that it fails with.
fn refusal(to: &Folder, sender: impl AsyncFnOnce(Stream) -> Peer + Send + 'static) -> String {
    let (receiver, (tell, told)) = (to.transfer(), std::sync::mpsc::channel());
    run(async move || {
        let receiver = Process::start(receiver, "--listen 127.0.0.1:0 copy").await;
        let host = Host::new();
        let _peer = sender(host.socket.dial(receiver.addr()).await.unwrap()).await;
        tell.send(receiver.exit().await).unwrap();
    });
    let (status, log) = told.recv().unwrap();
    assert!(status == Some(1) && log.lines().count() == 1, "{status:?}: {log}");
    log
}

fn assert_refused(to: &Folder, subfolders: &[&[u8]], files: &[&[u8]], cause: &str) {
    let [subfolders, files] =
        [subfolders, files].map(|names| names.iter().map(|it| it.to_vec()).collect::<Vec<_>>());
    let log = refusal(to, async move |stream| {
        let subfolders: Vec<_> = subfolders.iter().map(Vec::as_slice).collect();
        let peer = offer_folder(stream, &subfolders, files.len()).await;
        for name in files {
            send_file(&peer, &name, b"abc").await;
        }
        peer
    });
    assert!(log.contains(cause), "{cause} in {log}");
    assert_eq!(to.files(), []);
}

#[test]
fn a_folder_arrives_with_all_that_it_holds() {
    let from = Folder::new();
    fs::create_dir_all(from.0.join("a/b c/empty")).unwrap();
    fs::write(from.0.join("a/b c/naïve"), data(1, 3 * MIB)).unwrap();
    fs::write(from.0.join("..hidden"), "").unwrap();
    for number in 0..200 {
        fs::write(from.0.join(format!("a/{number}")), data(number, 1024)).unwrap();
    }
    assert_arrives(&from, "3.20 MiB in 202 files");
}

#[test]
fn an_empty_folder_arrives() {
    assert_arrives(&Folder::new(), "0 B in 0 files");
}

#[test]
#[cfg(unix)]
fn what_is_special_only_on_windows_is_a_plain_name_elsewhere() {
    let from = Folder::new();
    for name in ["..\\up", "C:drive", "NUL", "two\nlines"] {
        fs::write(from.0.join(name), "x").unwrap();
    }
    assert_arrives(&from, "4 B in 4 files");
}

#[test]
fn a_name_that_is_not_plain_is_refused() {
    let to = Folder::new();
    // The partial folder is inside `to`, so these lead no further than `to`.
    let absolute = to.0.join("out").into_os_string().into_string().unwrap();
    let mut names = vec!["../out", "a/../../out", &absolute, "..", ".", "", "a//b", "a/", "a\0\n"];
    if cfg!(windows) {
        names.extend(["..\\out", "a:b"]);
    }
    for name in names.into_iter().map(str::as_bytes) {
        assert_refused(&to, &[b"a", name], &[], "not a plain name");
        assert_refused(&to, &[b"a"], &[b"good", name], "not a plain name");
    }
    assert_refused(&to, &[b"\xff"], &[], "UTF-8");
    assert_refused(&to, &[], &[b"\xff"], "UTF-8");
}

#[test]
fn a_name_that_is_taken_or_has_no_parent_is_refused() {
    let to = Folder::new();
    assert_refused(&to, &[], &[b"a", b"a"], r#"cannot create "a""#);
    assert_refused(&to, &[b"a", b"a"], &[], r#"cannot create "a""#);
    assert_refused(&to, &[b"a"], &[b"a"], r#"cannot create "a""#);
    assert_refused(&to, &[], &[b"a", b"a/b"], r#"cannot create "a/b""#);
}

#[test]
fn a_file_of_the_wrong_length_leaves_no_folder() {
    for contents in ["ab", "abcd"] {
        let to = Folder::new();
        let log = refusal(&to, async move |stream| {
            let peer = offer_folder(stream, &[], 2).await;
            send_file(&peer, b"whole", b"abc").await;
            send_file(&peer, b"x", contents.as_bytes()).await;
            peer
        });
        assert!(log.contains(&format!("offered as 3 bytes, but {} came", contents.len())), "{log}");
        assert_eq!(to.files(), []);
    }
}

#[test]
fn a_missing_file_leaves_no_folder() {
    let to = Folder::new();
    let log = refusal(&to, async |stream| {
        let peer = offer_folder(stream, &[], 2).await;
        send_file(&peer, b"whole", b"abc").await;
        peer.start_closing(0, b"");
        peer
    });
    assert!(log.contains("the peer has closed"), "{log}");
    assert_eq!(to.files(), []);
}

#[test]
fn both_ends_fail_if_the_target_appears_meanwhile() {
    let (from, to) = (Folder::new(), Folder::new());
    fs::write(from.0.join("notes"), "new").unwrap();
    let (sender, receiver) = (from.transfer(), to.transfer());
    run(async move || {
        let receiver = Process::start(receiver, "--listen 127.0.0.1:0 copy").await;
        fs::write(to.0.join("copy"), "precious").unwrap();
        let (status, out, log) = outcome(sender, &format!("--connect {} .", receiver.addr())).await;
        assert_eq!((status, &*out, log.lines().count()), (Some(1), "", 1), "{log}");
        assert_eq!(receiver.exit().await, (Some(1), "error: copy exists already\n".into()));
        assert_eq!(to.files(), [("copy".into(), 8)]);
    });
}

#[test]
#[cfg(target_os = "linux")]
fn links_and_names_that_are_not_utf8_fail_before_any_traffic() {
    use std::os::unix::{ffi::OsStrExt, fs::symlink};

    let folder = Folder::new();
    for name in ["linked", "latin"] {
        fs::create_dir(folder.0.join(name)).unwrap();
    }
    symlink("../missing", folder.0.join("linked/link")).unwrap();
    fs::write(folder.0.join(std::ffi::OsStr::from_bytes(b"latin/caf\xe9")), "").unwrap();
    let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let connect = format!("--connect {}", silent.local_addr().unwrap());
    for (arguments, cause) in [
        (format!("{connect} linked"), r#""linked/link" is a link"#),
        (format!("{connect} latin"), r#""latin/caf\xE9" is not UTF-8"#),
        ("--listen 127.0.0.1:0 linked/link".into(), "linked/link exists already"),
    ] {
        let command = folder.transfer();
        run(async move || {
            let (status, _, log) = outcome(command, &arguments).await;
            assert!(status == Some(1) && log.lines().count() == 1 && log.contains(cause), "{log}");
        });
    }
    silent.set_nonblocking(true).unwrap();
    assert!(silent.recv(&mut [0; 1500]).is_err());
}
