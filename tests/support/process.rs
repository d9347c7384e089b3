//! A peer in another process, which says on standard error where it is ready.

use std::net::SocketAddr;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Once;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStderr};

use super::read_all;

/// Dropping it kills the process.
pub struct Process {
    pub child: Child,
    pub log: Lines<BufReader<ChildStderr>>,
    /// The addresses in its `ready` line.
    pub addrs: Vec<SocketAddr>,
}

impl Process {
    /// Starts `command` with these space-separated arguments, and waits until it is ready.
    pub async fn start(command: Command, arguments: &str) -> Self {
        Self::ready(spawn(command, arguments)).await
    }

    /// Waits until a child from [`spawn`] is ready.
    pub async fn ready(mut child: Child) -> Self {
        let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
        let line = log.next_line().await.unwrap().unwrap_or_default();
        assert!(line.starts_with("ready on "), "it said: {line}");
        Self { child, log, addrs: line.split(' ').flat_map(str::parse).collect() }
    }

    pub fn addr(&self) -> SocketAddr {
        self.addrs[0]
    }

    /// Waits for the next line of its log.
    pub async fn says(&mut self) -> String {
        self.log.next_line().await.unwrap().expect("it says more")
    }

    /// Gives it `input`, and returns its output once it has exited with success.
    pub async fn finish(mut self, input: &[u8]) -> Vec<u8> {
        let output = pump(&mut self.child, input).await;
        self.succeed().await;
        output
    }

    pub async fn succeed(self) {
        let (status, log) = self.exit().await;
        assert_eq!(status, Some(0), "{log}");
    }

    /// Waits for its exit, with its input still open. Returns the status and the rest of the log.
    pub async fn exit(mut self) -> (Option<i32>, String) {
        let _input = self.child.stdin.take();
        let log = read_all(&mut self.log.into_inner()).await;
        (self.child.wait().await.unwrap().code(), String::from_utf8(log).unwrap())
    }
}

/// The command for one of the examples. Call it outside the hang guard, as it may have to compile.
pub fn example(name: &str) -> Command {
    static BUILT: Once = Once::new();
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    // `cargo test` builds the examples, but not when it is asked for this test alone.
    BUILT.call_once(|| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--quiet", "--workspace", "--examples", "--target-dir"]).arg(target);
        assert!(cargo.status().unwrap().success());
    });
    Command::new(target.join("debug/examples").join(name))
}

pub fn spawn(command: Command, arguments: &str) -> Child {
    let mut command = tokio::process::Command::from(command);
    command.args(arguments.split_whitespace()).kill_on_drop(true);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Writes `input` to a child and closes it, while reading the child's output to its end.
pub async fn pump(child: &mut Child, input: &[u8]) -> Vec<u8> {
    let (mut stdin, mut stdout) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    // A child that stops reading has failed, and its status and log say more than a broken pipe.
    let write = async move { drop(stdin.write_all(input).await) };
    tokio::join!(write, read_all(&mut stdout)).1
}
