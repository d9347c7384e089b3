//! The examples and the benchmark, against the Rust API and against udx-native.

use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::process::{Child, Command, Output, Stdio};
use std::thread;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use udx::{Socket, Stream, Udx};

use crate::native;
use crate::toolchain::{Program, check, run, source};

fn random_bytes(len: usize) -> Vec<u8> {
    std::iter::repeat_with(|| fastrand::u8(..)).take(len).collect()
}

/// A process that has said where it listens.
struct Peer {
    child: Option<Child>,
    addr: SocketAddr,
}

impl Peer {
    fn start(command: &mut Command) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let (mut child, mut line) = (command.spawn().unwrap(), String::new());
        BufReader::with_capacity(1, child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        let addr = line.trim().strip_prefix("ready on ").expect(&line).parse().unwrap();
        Self { child: Some(child), addr }
    }

    /// Feeds it in the background, and collects what it writes until it exits.
    fn exchange(&mut self, input: &[u8]) -> thread::JoinHandle<Output> {
        let (mut child, input) = (self.child.take().unwrap(), input.to_vec());
        let mut stdin = child.stdin.take().unwrap();
        thread::spawn(move || stdin.write_all(&input));
        thread::spawn(|| child.wait_with_output().unwrap())
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = (child.kill(), child.wait());
        }
    }
}

/// Starts `command` as the peer of `stream`.
fn start_against(command: &mut Command, udx: &Udx, stream: &Stream, id: u32) -> (Peer, Socket) {
    let socket = udx.bind("127.0.0.1:0").unwrap();
    let remote = socket.local_addr().to_string();
    let peer = Peer::start(command.args(["--bind", "localhost:0", "--remote", &remote]));
    stream.connect(&socket, id, peer.addr).unwrap();
    (peer, socket)
}

async fn exchange(mut stream: Stream, data: &[u8]) -> Vec<u8> {
    let ((reader, writer), mut received) = (stream.split(), Vec::new());
    let send = async {
        writer.write_all(data).await?;
        writer.shutdown().await
    };
    tokio::try_join!(send, reader.read_to_end(&mut received)).unwrap();
    received
}

#[test]
fn echo_gets_its_data_back() {
    let report = run(&mut Program::compile(&source("examples/echo.c")).command());
    assert!(report.starts_with("16777216 bytes came back equal\n"), "{report}");
}

/// The example is built with a `pthread_create` of its own, which the library would call too. So
/// even a thread that has ended by the exit is noticed.
#[test]
fn loop_gets_its_data_back_and_starts_no_thread() {
    let folder = tempfile::tempdir().unwrap();
    let build = |example: &str| {
        let (file, example) = (folder.path().join("watched.c"), source(example));
        let trap = "#include <pthread.h>\n#include <unistd.h>
            int pthread_create(pthread_t *t, const pthread_attr_t *a, void *(*f)(void *), void *p) {
                (void)t, (void)a, (void)f, (void)p;
                _exit(99);
            }";
        std::fs::write(&file, format!("#include {example:?}\n{trap}\n")).unwrap();
        Program::compile(&file)
    };
    assert_eq!(run(&mut build("examples/loop.c").command()), "4194304 bytes came back equal\n");

    // Its only threads are the library's, so this shows that the trap works.
    let threaded = build("tests/c/at_exit.c");
    assert_eq!(threaded.command().status().unwrap().code(), Some(99));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn pipe_exchanges_data_with_the_rust_api() {
    let (pipe, udx) = (Program::compile(&source("examples/pipe.c")), Udx::new());
    let stream = udx.stream_builder().id(8).seq(5).ack(u32::MAX).build().unwrap();
    let flags = ["--id=7", "--remote-id", "8", "--seq", "4294967295", "--ack", "5"];
    let (mut peer, _socket) = start_against(pipe.command().args(flags), &udx, &stream, 7);
    let (up, down) = (random_bytes(3_000_001), random_bytes(5_000_003));
    let output = peer.exchange(&up);
    assert!(exchange(stream, &down).await == up);
    assert!(check(output.join().unwrap()) == down);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn pipe_reports_a_reset_while_its_input_is_silent() {
    let (pipe, udx) = (Program::compile(&source("examples/pipe.c")), Udx::new());
    let stream = udx.stream(1).unwrap();
    let (mut peer, _socket) = start_against(&mut pipe.command(), &udx, &stream, 1);
    let _held_open = peer.child.as_mut().unwrap().stdin.take();
    stream.destroy();
    let output = peer.child.take().unwrap().wait_with_output().unwrap();
    assert_eq!(
        String::from_utf8_lossy(&output.stderr),
        "error: the stream was reset by the peer\n"
    );
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn pipe_names_a_bad_argument_in_one_line() {
    let pipe = Program::compile(&source("examples/pipe.c"));
    for (arguments, cause) in [
        ("--bind 127.0.0.1:0", "--remote"),
        ("--id 4294967296", "'4294967296' for '--id'"),
        ("--seq -1", "'-1' for '--seq'"),
        ("--ack", "required for '--ack'"),
        ("--nonsense", "'--nonsense'"),
        ("--bind 127.0.0.1 --remote 127.0.0.1:0", "the port is missing"),
        ("--bind 127.0.0.1:0 --remote 127.0.0.1:0", "a port other than 0"),
    ] {
        let output = pipe.command().args(arguments.split(' ')).output().unwrap();
        let complaint = String::from_utf8(output.stderr).unwrap();
        assert!(complaint.starts_with("error: ") && complaint.contains(cause), "{complaint}");
        assert_eq!((complaint.lines().count(), output.status.code()), (1, Some(1)));
    }
}

#[test]
fn pipe_exchanges_data_with_udx_native() {
    let Some(mut node) = native::peer() else { return };
    let pipe = Program::compile(&source("examples/pipe.c"));
    let mut theirs = Peer::start(node.arg("pipe"));
    let remote = theirs.addr.to_string();
    let mut ours = Peer::start(pipe.command().args(["--bind", "127.0.0.1:0", "--remote", &remote]));
    let (up, down) = (random_bytes(4_000_001), random_bytes(4_000_003));
    let (our_output, their_output) = (ours.exchange(&up), theirs.exchange(&down));
    assert!(check(our_output.join().unwrap()) == down);
    assert!(check(their_output.join().unwrap()) == up);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn the_benchmark_reports_what_it_moved() {
    const LEN: usize = 1_000_001;
    let (perf, udx) = (Program::compile(&source("benches/perf.c")), Udx::new());
    for (role, sent, received) in [(&["send", "--bytes=1000001"][..], 0, LEN), (&["recv"], LEN, 0)]
    {
        let stream = udx.stream(1).unwrap();
        let (mut peer, _socket) =
            start_against(perf.command().args(role).arg("--json"), &udx, &stream, 1);
        let (output, handle) = (peer.exchange(&[]), stream.handle());
        assert_eq!(exchange(stream, &vec![7; sent]).await.len(), received);
        let report = String::from_utf8(check(output.join().unwrap())).unwrap();
        assert!(report.starts_with(&format!(r#"{{"bytes":{LEN},"seconds":"#)), "{report}");
        handle.closed().await.unwrap();
    }
}
